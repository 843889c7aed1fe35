"""The `adaptive-newton` command, which the demos share."""

from .commands import demo, main, run
from .job import Job

__all__ = ["Job", "demo", "main", "run"]
