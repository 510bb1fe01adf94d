"""The plain stopping rule: an absolute tolerance on the certificate."""

from typing import Protocol

from .status import Converged, Failure, Stop
from .step import Certificate

TOLERANCE = 1e-7
# This many steps in a row that are pure rounding end a run.
PATIENCE = 12


class Judge(Protocol):
    """Whatever judges the certificates of one run."""

    @property
    def tolerance(self) -> float:
        """What a certificate, with its rounding error, must be below."""

    def verdict(self, certificate: Certificate) -> Stop | None:
        """Return why the run should end here, if it should."""


class StoppingRule:
    """Ends a run below the tolerance, or once its steps are pure rounding."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self._negligible = 0

    def verdict(self, certificate: Certificate) -> Stop | None:
        bound, step = certificate.norm + certificate.error, certificate.step
        if bound < self.tolerance:
            return Stop(Converged.GRADIENT_NORM)
        is_negligible = step is not None and step.negligible
        self._negligible = self._negligible + 1 if is_negligible else 0
        if self._negligible < PATIENCE:
            return None
        return Stop(Failure.ROUNDING, floor=2 * bound)
