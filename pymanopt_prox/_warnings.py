"""Warnings that point at the caller."""

import inspect
import warnings


def warn(message: str) -> None:
    """Give a ``RuntimeWarning`` at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    package = __name__.partition(".")[0] + "."
    while frame and frame.f_globals.get("__name__", "").startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
