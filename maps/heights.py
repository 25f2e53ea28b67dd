"""What counts as an obstacle, in a survey's scans and in users' clouds alike."""

OBSTACLE_HEIGHTS = (0.15, 1.6)  # [m] lower is floor, and a robot passes under what is higher
