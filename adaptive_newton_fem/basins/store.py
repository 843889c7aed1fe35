"""A sweep's folder, in the format of docs/format.md."""

import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PARTIAL_SUFFIX, atomically
from .chunk import Chunk
from .result import SweepResult

FORMAT_VERSION = 1
MANIFEST, RESULT, CHUNKS = "sweep.json", "result.npz", "chunks"
# The records twice, in chunks and in the result, and a share of new solutions.
_DISK_BYTES_PER_GUESS = 70
_DAMAGE = (OSError, EOFError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


def load_sweep(folder: str | os.PathLike) -> SweepResult:
    """Read the finished sweep that `sweep(..., out=folder)` stored. Not collective."""
    folder = Path(folder).expanduser()
    if not (folder / MANIFEST).exists():
        inside = [str(path) for path in stored_sweeps(folder)]
        hint = f"Load one of {', '.join(inside)}." if inside else "Give the out= of a sweep."
        raise FileNotFoundError(f"{folder} is not a stored sweep: it has no {MANIFEST}. {hint}")
    store = Store(folder, _read_manifest(folder))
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


def stored_engine(folder: Path) -> str:
    """The engine with which the sweep in a folder was begun, or else "auto"."""
    if not (folder / MANIFEST).exists():
        return "auto"
    return _read_manifest(folder)["identity"].get("engine", "auto")


def stored_sweeps(folder: Path) -> list[Path]:
    """The folder if it is a sweep, and the sweeps directly inside it."""
    return [path.parent for path in [*folder.glob(MANIFEST), *sorted(folder.glob(f"*/{MANIFEST}"))]]


class Store:
    """Reads and writes the files of one sweep. Any rank may write chunks."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self.folder, self._id = folder, manifest["id"]
        self.chunk_size = manifest["chunk_size"]
        self.chunk_count = math.ceil(manifest["settings"]["guesses"]["count"] / self.chunk_size)

    @classmethod
    def open(cls, folder: Path, settings: dict, identity: dict, chunk_size: int) -> "Store":
        """Begin a sweep in a locked folder, or take up the same one again."""
        if (folder / MANIFEST).exists():
            manifest = _read_manifest(folder)
            _refuse_differences(folder, manifest["identity"], json.loads(json.dumps(identity)))
        elif (folder / RESULT).exists() or any(folder.glob(f"{CHUNKS}/*.npz")):
            raise FileExistsError(
                f"{folder} holds results but no {MANIFEST} that says of what. Choose another "
                "folder, or delete this one."
            )
        else:
            _require_disk(folder, settings["guesses"]["count"])
            manifest = {
                "format_version": FORMAT_VERSION,
                "id": uuid.uuid4().hex,
                "chunk_size": chunk_size,
                "settings": settings,
                "identity": identity,
            }
            with atomically(folder / MANIFEST) as file:
                file.write(json.dumps(manifest, indent=2, ensure_ascii=False).encode() + b"\n")
        (folder / CHUNKS).mkdir(exist_ok=True)
        for place in (folder, folder / CHUNKS):
            for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink(missing_ok=True)
        return cls(folder, manifest)

    def chunk_path(self, index: int) -> Path:
        return self.folder / CHUNKS / f"{index:06d}.npz"

    def write_chunk(self, index: int, chunk: Chunk) -> None:
        self._write(self.chunk_path(index), chunk._asdict())

    def write_result(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._write(self.folder / RESULT, arrays)

    def read_chunks(self, report: Callable[[str], None]) -> tuple[dict[int, Chunk], bool]:
        """The sound chunks by index, and whether any was damaged."""
        chunks, damaged = {}, False
        for index in range(self.chunk_count):
            if (path := self.chunk_path(index)).exists():
                try:
                    arrays = self._read(path)
                    chunks[index] = Chunk(*(arrays[name] for name in Chunk._fields))
                except _DAMAGE:
                    report(f"{path} is damaged, and will be computed again.")
                    damaged = True
        return chunks, damaged

    def read_result(self) -> SweepResult | None:
        """The result, unless it is missing or damaged."""
        try:
            return SweepResult(self._read(self.folder / RESULT))
        except _DAMAGE:
            return None

    def _write(self, path: Path, arrays: Mapping[str, Any]) -> None:
        with atomically(path) as file:
            marks: dict[str, Any] = {"format_version": FORMAT_VERSION, "id": self._mark(path)}
            np.savez(file, **arrays, **marks)

    def _read(self, path: Path) -> dict[str, np.ndarray]:
        with open(path, "rb") as file:
            # NumPy may stop reading a member before the checksum is reached.
            if zipfile.ZipFile(file).testzip():
                raise ValueError("bad checksum")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
        if arrays.pop("id") != self._mark(path) or arrays.pop("format_version") != FORMAT_VERSION:
            raise ValueError("a file of another sweep, or under another name")
        return arrays

    def _mark(self, path: Path) -> str:
        return f"{self._id}/{path.name}"


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer:
            Store(folder, manifest), dict(manifest["identity"])
    except (ValueError, KeyError, TypeError, ZeroDivisionError):
        raise ValueError(
            f"{path} is damaged. Restore it from a copy, or sweep into another folder; NumPy can "
            f"still open {RESULT}."
        ) from None
    if newer:
        raise ValueError(
            f"{folder} has format version {manifest['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade adaptive_newton_fem."
        )
    return manifest


def _refuse_differences(folder: Path, stored: dict, wanted: dict) -> None:
    def shown(name: str) -> str:
        old, new = stored.get(name), wanted[name]
        brief = all(isinstance(v, str | int) and len(str(v)) < 60 for v in (old, new))
        return f"{name} ({old} there, {new} now)" if brief else name

    if names := [name for name in wanted if not _agree(stored.get(name), wanted[name])]:
        # A new mesh or element changes every number that is computed on it.
        names = [name for name in names if name in ("mesh", "element")] or names
        raise ValueError(
            f"{folder} holds a sweep that differs in: {'; '.join(map(shown, names))}. Choose "
            "another folder, or delete this one."
        )


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, float) and isinstance(other, float):
        # Checksums are rounded differently on other processors and partitions.
        return math.isclose(one, other, rel_tol=1e-10)
    return bool(one == other)


def _require_disk(folder: Path, count: int) -> None:
    needed, free = count * _DISK_BYTES_PER_GUESS, shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(
            f"{count:,} guesses would need about {needed / 1e6:,.0f} MB in {folder}, and "
            f"{free / 1e6:,.0f} MB is free. Use fewer guesses or another disk."
        )
