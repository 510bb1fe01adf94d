"""What every method shares: evaluations, stopping, failures, the log."""
