"""The parent robot, which carries the scanner and the total station."""
