"""A sweep's folder, in the format of docs/format.md."""

import math
import os
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ..results.folder import DAMAGE, Kind, StoredRun, damaged_manifest
from .chunk import Chunk
from .result import SweepResult

FORMAT_VERSION = 1
MANIFEST, RESULT, CHUNKS = "sweep.json", "result.npz", "chunks"
SWEEP = Kind("sweep", MANIFEST, FORMAT_VERSION, unrecorded={"precision": "double"})
# The records twice, in chunks and in the result, and a share of new solutions.
_DISK_BYTES_PER_GUESS = 70


def load_sweep(folder: str | os.PathLike) -> SweepResult:
    """Read the finished sweep that `sweep(..., out=folder)` stored. Not collective."""
    folder = Path(folder).expanduser()
    if not (folder / MANIFEST).exists():
        inside = [str(path) for path in stored_sweeps(folder)]
        hint = f"Load one of {', '.join(inside)}." if inside else "Give the out= of a sweep."
        raise FileNotFoundError(f"{folder} is not a stored sweep: it has no {MANIFEST}. {hint}")
    store = Store(StoredRun(folder, SWEEP))
    if not (folder / RESULT).exists():
        done = sum(store.chunk_path(index).exists() for index in range(store.chunk_count))
        raise ValueError(
            f"The sweep in {folder} is unfinished, with {done} of {store.chunk_count} chunks "
            "stored. Run the same call or command again to finish it."
        )
    if (result := store.read_result()) is None:
        raise ValueError(
            f"{folder / RESULT} is damaged. Run the same call or command again to rebuild it."
        )
    return result


def stored_sweeps(folder: Path) -> list[Path]:
    """The folder if it is a sweep, and the sweeps directly inside it."""
    return [path.parent for path in [*folder.glob(MANIFEST), *sorted(folder.glob(f"*/{MANIFEST}"))]]


class Store:
    """Reads and writes the files of one sweep. Any rank may write chunks."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self.folder = run, run.folder
        try:
            self.chunk_size = run.manifest["chunk_size"]
            count = run.manifest["settings"]["guesses"]["count"]
            self.chunk_count = math.ceil(count / self.chunk_size)
        except (KeyError, TypeError, ZeroDivisionError):
            raise damaged_manifest(run.folder / MANIFEST) from None

    @classmethod
    def open(cls, folder: Path, settings: dict, identity: dict, chunk_size: int) -> "Store":
        """Begin a sweep in a locked folder, or take up the same one again."""
        if not (folder / MANIFEST).exists():
            _require_disk(folder, settings["guesses"]["count"])
        run = StoredRun.open(folder, SWEEP, settings, identity, chunk_size=chunk_size)
        run.subfolder(CHUNKS)
        return cls(run)

    def chunk_path(self, index: int) -> Path:
        return self.folder / _chunk_name(index)

    def write_chunk(self, index: int, chunk: Chunk) -> None:
        self._run.write(_chunk_name(index), chunk._asdict())

    def write_result(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._run.write(RESULT, arrays)

    def read_chunks(self, report: Callable[[str], None]) -> tuple[dict[int, Chunk], bool]:
        """The sound chunks by index, and whether any was damaged."""
        chunks, damaged = {}, False
        for index in range(self.chunk_count):
            if (path := self.chunk_path(index)).exists():
                try:
                    arrays = self._run.read(_chunk_name(index))
                    chunks[index] = Chunk(*(arrays[name] for name in Chunk._fields))
                except DAMAGE:
                    report(f"{path} is damaged, and will be computed again.")
                    damaged = True
        return chunks, damaged

    def read_result(self) -> SweepResult | None:
        """The result, unless it is missing or damaged."""
        try:
            return SweepResult(self._run.read(RESULT))
        except DAMAGE:
            return None


def _chunk_name(index: int) -> str:
    return f"{CHUNKS}/{index:06d}.npz"


def _require_disk(folder: Path, count: int) -> None:
    needed, free = count * _DISK_BYTES_PER_GUESS, shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(
            f"{count:,} guesses would need about {needed / 1e6:,.0f} MB in {folder}, and "
            f"{free / 1e6:,.0f} MB is free. Use fewer guesses or another disk."
        )
