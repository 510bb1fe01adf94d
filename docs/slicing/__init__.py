"""Cuts Python modules down to what works without some of their parts.

All of it edits the text, so comments and layout stay. Names are matched
without types, so each result has to be linted and tested.
"""

from .edits import splice, top_level
from .prose import mend_docstrings
from .pruning import prune, withhold
from .shaking import shake

__all__ = [
    "mend_docstrings",
    "prune",
    "shake",
    "splice",
    "top_level",
    "withhold",
]
