"""The folder of compiled code that sweeps share."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


@cache
def cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "adaptive_newton_fem")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp())


def jit_options() -> dict:
    return {"cache_dir": cache_folder(), "timeout": 300}


@contextmanager
def compiling_alone() -> Iterator[None]:
    """Keep other processes from compiling, and clear away what a killed compilation left."""
    with open(cache_folder() / "lock", "a") as lock:
        # Some cluster file systems have no locks; then a half-made file may be another job's.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            # FFCx would wait for ever for a source file without its marker.
            for source in cache_folder().glob("libffcx_*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
            # And it would fail for ever at a marker without its source.
            for marker in cache_folder().glob("libffcx_*.c.cached"):
                if not marker.with_suffix("").exists():
                    marker.unlink()
        yield
