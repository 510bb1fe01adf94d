"""When a run has converged, and when it cannot."""
