"""Families of guesses. A family holds parameters only; its fields are made on demand."""

from .base import Parameters
from .custom import Family, Points
from .family import Fields, Guesses
from .fitted import Bumps, Eigenmodes, RandomFields
from .paper import Hats, Hills

__all__ = [
    "Bumps",
    "Eigenmodes",
    "Family",
    "Fields",
    "Guesses",
    "Hats",
    "Hills",
    "Parameters",
    "Points",
    "RandomFields",
]
