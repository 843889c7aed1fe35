"""When a solve has ended, and how."""

TOLERANCE = 1e-8
