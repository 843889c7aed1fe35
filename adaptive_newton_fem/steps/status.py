"""How a solve ended."""

from ..newton.status import Status

__all__ = ["Status"]
