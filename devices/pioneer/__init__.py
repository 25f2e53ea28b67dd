"""A MobileRobots Pioneer base."""
