"""Moved."""

from ..newton.status import Status

__all__ = ["Status"]
