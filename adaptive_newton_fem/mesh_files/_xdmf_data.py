"""The arrays behind XDMF's DataItem elements."""

import io
import os
import subprocess
import sys
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ._contents import BadMeshError

# h5py cannot share a process with DOLFINx's build of HDF5. DOLFINx's own reader is no way out: it
# knows no "Mixed" topology, and lets HDF5 print its error stack.
_HDF5_READER = """
import io, sys, h5py, numpy
stream = io.BytesIO()
for path, name in zip(sys.argv[1::2], sys.argv[2::2]):
    with h5py.File(path, "r") as file:
        numpy.save(stream, file[name][()], allow_pickle=False)
sys.stdout.buffer.write(stream.getbuffer())
"""


def read_items(items: list[Element], folder: Path) -> dict[Element, NDArray[Any]]:
    """Return each item's array, in its stated shape. Data files are looked for in `folder`."""
    in_hdf5 = [item for item in items if item.get("Format") == "HDF"]
    arrays = dict(zip(in_hdf5, _from_hdf5(in_hdf5, folder), strict=True))
    for item in items:
        if item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
            raise BadMeshError(
                "has a DataItem that is computed from others; write it with DOLFINx or meshio."
            )
        if item.get("Format") == "Binary":
            arrays[item] = _from_binary(item, folder)
        elif item not in arrays:
            arrays[item] = np.fromstring((item.text or "").strip(), sep=" ")
        shape = [int(n) for n in item.attrib["Dimensions"].split()]
        if arrays[item].size != np.prod(shape):
            raise BadMeshError(
                f"is truncated or damaged: an array of shape {tuple(shape)} has "
                f"{arrays[item].size} numbers; copy or export it again."
            )
        arrays[item] = arrays[item].reshape(shape)
    return arrays


def number_type(item: Element) -> str | None:
    """Return the item's declared type, which has two spellings."""
    return item.get("DataType", item.get("NumberType"))


def _data_file(name: str, folder: Path) -> Path:
    # meshio stores the path of a binary file as seen from where it ran.
    for path in (folder / name, folder / Path(name).name):
        if path.is_file():
            return path
    raise FileNotFoundError(
        f"The mesh's data file {str(folder / name)!r} is missing; keep it beside the .xdmf file."
    )


def _from_binary(item: Element, folder: Path) -> NDArray[Any]:
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    letter = {"Int": "i", "UInt": "u", "Float": "f"}[number_type(item) or "Float"]
    size = {"1": 1, "2": 2, "4": 4, "8": 8}[item.get("Precision", "4")]
    path = _data_file((item.text or "").strip(), folder)
    return np.fromfile(path, f"{order}{letter}{size}", offset=int(item.get("Seek", 0)))


def _from_hdf5(items: list[Element], folder: Path) -> list[NDArray[Any]]:
    if not items:
        return []
    arguments = []
    for item in items:
        name, dataset = (item.text or "").strip().rsplit(":", 1)
        arguments += [str(_data_file(name, folder)), dataset]
    # The child must not join the MPI job, nor ask for locks that cluster file systems refuse.
    settings = {"MPI4PY_RC_INITIALIZE": "0", "HDF5_USE_FILE_LOCKING": "FALSE"}
    child = subprocess.run(
        [sys.executable, "-P", "-c", _HDF5_READER, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | settings,
    )
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if cause.startswith(("ModuleNotFoundError", "ImportError")):
            raise OSError(f"XDMF with HDF5 data needs h5py ({cause}); run `pip install h5py`.")
        raise BadMeshError(
            f"has unreadable HDF5 data in {arguments[0]!r} ({cause or 'the reader crashed'}); "
            "copy or export both files again."
        )
    stream = io.BytesIO(child.stdout)
    return [np.load(stream) for _ in items]
