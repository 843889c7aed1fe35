"""A folder of results with a manifest: versioned, checked, and whole after a kill."""

import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import numpy as np

from .._files import PARTIAL_SUFFIX, atomically, exclusively, writable_folder
from .._parallel import on_root
from ..problems.identity import EXACT, UNKNOWABLE

# What reading a damaged file, or making sense of its arrays, may raise.
DAMAGE = (OSError, EOFError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Kind(NamedTuple):
    """What a folder holds."""

    noun: str  # for messages
    manifest: str  # the file's name
    version: int  # of the format
    unrecorded: Mapping = MappingProxyType({})  # the identity's entries that older runs left out


class StoredRun:
    """The manifest of one run, and its files of arrays. No call is collective."""

    def __init__(self, folder: Path, kind: Kind) -> None:
        """Read the manifest of an existing run."""
        self.folder, self._noun, path = folder, kind.noun, folder / kind.manifest
        if not path.exists():
            raise FileNotFoundError(
                f"{folder} is not a stored {kind.noun}: it has no {kind.manifest}. Give the out= "
                f"of a {kind.noun}."
            )
        try:
            self.manifest: dict[str, Any] = json.loads(path.read_bytes())
            self._version = self.manifest["format_version"]
            if not (newer := self._version > kind.version):
                self._id = self.manifest["id"]
                self.identity = dict(kind.unrecorded) | self.manifest["identity"]
        except (ValueError, KeyError, TypeError):
            raise damaged_manifest(path) from None
        if newer:
            raise ValueError(
                f"{folder} has format version {self._version}, and this release reads up to "
                f"{kind.version}. Upgrade adaptive_newton_fem."
            )

    @classmethod
    def open(
        cls, folder: Path, kind: Kind, settings: Mapping, identity: Mapping, **entries: object
    ) -> Self:
        """Begin a run in a locked folder, or take up the one with the same identity again."""
        if is_new := not (folder / kind.manifest).exists():
            if any(folder.glob("result.npz")) or any(folder.glob("chunks/*.npz")):
                raise FileExistsError(
                    f"{folder} holds results but no {kind.manifest} that says of what. Choose "
                    "another folder, or delete this one."
                )
            manifest = {"format_version": kind.version, "id": uuid.uuid4().hex, **entries}
            manifest |= {"settings": settings, "identity": identity}
            _write_manifest(folder / kind.manifest, manifest)
        run = cls(folder, kind)
        if not is_new:
            run.require_identity(identity, settings)
        if run._version < kind.version:  # its older files stay readable
            _write_manifest(folder / kind.manifest, run.manifest | {"format_version": kind.version})
            run = cls(folder, kind)
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)
        return run

    def subfolder(self, name: str) -> None:
        """Make a folder for files of arrays, or clear it of what a kill has left."""
        (self.folder / name).mkdir(exist_ok=True)
        for leftover in (self.folder / name).glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)

    def write(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Write an .npz file, whose name is relative to the folder. Any rank may."""
        with atomically(self.folder / name) as file:
            marks: dict[str, Any] = {"format_version": self._version, "id": self._mark(name)}
            np.savez(file, **arrays, **marks)

    def read(self, name: str) -> dict[str, np.ndarray]:
        """The arrays of a file. Raises one of `DAMAGE` if it is missing, damaged or foreign."""
        with open(self.folder / name, "rb") as file:
            # NumPy may stop reading a member before the checksum is reached.
            if zipfile.ZipFile(file).testzip():
                raise ValueError("bad checksum")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
        if arrays.pop("id") != self._mark(name) or arrays.pop("format_version") > self._version:
            raise ValueError("a file of another run, or under another name")
        return arrays

    def _mark(self, name: str) -> str:
        return f"{self._id}/{Path(name).name}"

    def require_identity(self, identity: Mapping, settings: Mapping) -> None:
        """Refuse to go on with another run than the stored one, and say how they differ."""
        stored, wanted = self.identity, json.loads(json.dumps(identity))
        values = settings.get("values", {})
        wanted = {n: mark for n, mark in wanted.items() if n in stored or not n.startswith(EXACT)}
        names = [name for name in wanted if not _agree(stored.get(name), wanted[name])]
        names = [name for name in names if not name.startswith(EXACT)] or names[:1]
        # A new mesh or element changes every number that is computed on it.
        names = [name for name in names if name in ("mesh", "element")] or names
        pairs = [(name, stored.get(name), wanted[name]) for name in names]
        earlier = self.manifest.get("settings", {}).get("values", {})
        pairs += [(n, old, values[n]) for n, old in earlier.items() if values.get(n, old) != old]
        if differences := "; ".join(_shown(*pair) for pair in pairs):
            raise ValueError(
                f"{self.folder} holds a {self._noun} that differs in: {differences}. Choose "
                "another folder, or delete this one."
            )
        if wanted.get(f"{EXACT}f") == UNKNOWABLE:
            raise ValueError(
                f"{self.folder} holds a {self._noun} of a system whose f is {UNKNOWABLE}, so "
                "nothing shows that it is this one. Choose another folder, or delete this one. To "
                "resume runs, let f be finite at more points, as by clipping its arguments."
            )


@contextmanager
def held_folder(out: str | os.PathLike | None, comm: MPI.Comm) -> Iterator[Path | None]:
    """Make the folder, if there is to be one, and hold it against other runs. Collective."""
    with ExitStack() as stack:
        folder = None if out is None else on_root(comm, partial(writable_folder, out))
        if folder is not None:
            on_root(comm, lambda: stack.enter_context(exclusively(folder)))
        yield folder


def stored_choice(folder: Path, kind: Kind, name: str) -> str:
    """The engine or precision with which the run in a folder was begun, or else "auto"."""
    if not (folder / kind.manifest).exists():
        return "auto"
    return StoredRun(folder, kind).identity.get(name, "auto")


def _write_manifest(path: Path, manifest: Mapping) -> None:
    with atomically(path) as file:
        file.write(json.dumps(manifest, indent=2, ensure_ascii=False).encode() + b"\n")


def damaged_manifest(path: Path) -> ValueError:
    return ValueError(
        f"{path} is damaged. Restore it from a copy, or use another folder; NumPy can still open "
        "the .npz files."
    )


def _shown(name: str, old: object, new: object) -> str:
    brief = all(isinstance(v, str | int | float) and len(str(v)) < 60 for v in (old, new))
    return f"{name} ({old} there, {new} now)" if brief else name


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, float) and isinstance(other, float):
        # Checksums are rounded differently on other processors and partitions.
        return math.isclose(one, other, rel_tol=1e-10)
    return bool(one == other)
