"""As much geometry as the method of the paper needs."""
