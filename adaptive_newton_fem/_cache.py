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


@contextmanager
def compiling() -> Iterator[dict]:
    """Gives the options for FFCx. Inside, no other job takes a half-made file for a killed one."""
    with _locked("compiling", fcntl.LOCK_SH):
        yield {"cache_dir": cache_folder(), "timeout": 300}


@contextmanager
def compiling_alone() -> Iterator[None]:
    """Keep other processes from compiling, and clear away what a killed compilation left."""
    with _locked("lock", fcntl.LOCK_EX):
        with _locked("compiling", fcntl.LOCK_EX) as is_locked, suppress(OSError):
            names = {
                n for n in os.listdir(cache_folder()) if is_locked and n.startswith("libffcx_")
            }
            # FFCx would wait for ever at a source with no marker, and fail the other way round.
            for name in names:
                other = (
                    name.removesuffix(".cached") if name.endswith(".cached") else f"{name}.cached"
                )
                if name.endswith((".c", ".c.cached")) and other not in names:
                    (cache_folder() / name).unlink()
        yield


@contextmanager
def _locked(name: str, kind: int) -> Iterator[bool]:
    """Gives False on a file system that has no locks, as on some clusters."""
    with open(cache_folder() / name, "a+") as file:
        is_locked = False
        with suppress(OSError):
            fcntl.flock(file, kind)
            is_locked = True
        yield is_locked
