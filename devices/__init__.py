"""Each device's interface and its actor."""
