"""Moved."""

from ..newton.rule import StepRule

__all__ = ["StepRule"]
