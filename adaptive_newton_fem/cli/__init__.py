"""The `adaptive-newton` command, which the demos share."""

from .commands import demo, main, run

__all__ = ["demo", "main", "run"]
