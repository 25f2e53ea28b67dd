"""Pages and tables drawn from a run's results."""
