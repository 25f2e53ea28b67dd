"""A child robot, which carries a prism."""
