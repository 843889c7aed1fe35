"""Moved."""

from ..newton.verdict import TOLERANCE

__all__ = ["TOLERANCE"]
