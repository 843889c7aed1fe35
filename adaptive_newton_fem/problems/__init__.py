"""What is solved: the description of a problem, and the paper's problems."""

from .description import Problem, System
from .paper import bratu, complex_cubic, cubic, cubic_interval, cubic_square, exp_sin

__all__ = [
    "Problem",
    "System",
    "bratu",
    "complex_cubic",
    "cubic",
    "cubic_interval",
    "cubic_square",
    "exp_sin",
]
