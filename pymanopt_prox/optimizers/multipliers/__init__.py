"""The parts of the augmented Lagrangian method."""
