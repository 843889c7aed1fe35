"""The entry point: recognise the format, read on one rank, build on all."""

import codecs
import os
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData

from .._parallel import failing_together
from ._contents import BadMeshError, Contents
from ._distribute import distribute
from ._tidy import CheckedMesh, tidy


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Read a Gmsh (.msh 2.2 or 4.1) or XDMF mesh with its tags. Collective.

    Every element of the highest dimension becomes one cell, tagged or not, and
    `topology.original_cell_index` is its place in the file on any number of ranks. Trailing
    coordinates that are zero throughout are dropped, so a mesh in the plane z = 0 has geometric
    dimension 2. An entity in several groups gets the lowest of their tags.

    Args:
        path: The file. Only rank 0 of `comm` opens it.
        comm: The ranks that share the mesh.

    Returns:
        DOLFINx's `MeshData`: `mesh`; `cell_tags`, `facet_tags`, `ridge_tags` and `peak_tags`, each
        None where the file has none; and `physical_groups`, the `dim` and `tag` of each name.

    Raises:
        OSError: On every rank, if the file or its data file cannot be opened.
        ValueError: On every rank, if the file is empty, damaged or of an unsupported kind.

    Warns:
        UserWarning: If the file has elements or tags that the mesh cannot hold.

    Example:
        >>> data = read_mesh("meshes/annulus.msh")
        >>> inner_facets = data.facet_tags.find(data.physical_groups["inner"].tag)
    """
    with failing_together(comm):
        checked = _load(Path(path)) if comm.rank == 0 else None
    for omission in comm.bcast(checked.omissions if checked else None):
        warnings.warn(omission, stacklevel=2)
    return distribute(checked, comm)


def _load(path: Path) -> CheckedMesh:
    try:
        with np.errstate(all="ignore"):  # A damaged count may overflow before it is caught.
            return tidy(_parse(path))
    except BadMeshError as error:
        raise ValueError(f"Mesh file {str(path)!r} {error}") from None
    except (ValueError, LookupError, OverflowError, MemoryError) as error:
        # meshio and NumPy meet a wrong count or a stray word with whichever of these comes first.
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        raise ValueError(
            f"Mesh file {str(path)!r} is damaged ({detail}); export it again."
        ) from error


def _parse(path: Path) -> Contents:
    try:
        stored = path.read_bytes()
    except OSError as error:
        raise type(error)(
            f"Mesh file {str(path)!r} cannot be opened ({error.strerror}); "
            "give the path of a readable .msh or .xdmf file."
        ) from None
    data = _without_byte_order_mark(stored).lstrip()
    if not data:
        raise BadMeshError("is empty; export it again.")
    # The readers load here because importing meshio is slow and most runs read no file.
    if data.startswith(b"$"):
        from ._msh import parse_msh

        return parse_msh(data)
    if data.startswith(b"<"):
        from ._xdmf import parse_xdmf

        return parse_xdmf(stored.lstrip(), path.parent)
    if path.suffix.lower() == ".geo":
        raise BadMeshError(
            "is a Gmsh geometry script, not a mesh; mesh it with `gmsh -2 FILE.geo` "
            "(-3 for a solid) and read the .msh file."
        )
    if data.startswith(b"\x89HDF"):
        raise BadMeshError("is bare HDF5 data; give the .xdmf file that describes it.")
    raise BadMeshError(
        "starts with neither Gmsh's $MeshFormat nor XDMF's XML; save it as Gmsh 4.1, 2.2 or XDMF."
    )


def _without_byte_order_mark(data: bytes) -> bytes:
    """Undo what Windows editors and shells do to a text file."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)
