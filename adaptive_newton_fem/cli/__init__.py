"""The `adaptive-newton` command, which the demos share."""

from .commands import demo, main

__all__ = ["demo", "main"]
