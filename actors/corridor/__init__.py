"""The corridor robot: it measures clutter with a sonar ring, remembers it, and plans by it."""
