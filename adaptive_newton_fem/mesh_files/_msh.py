"""Gmsh files, read section by section with meshio.

Gmsh's own library needs OpenGL and X11 libraries that servers lack, has one global session, and
runs unknown files as scripts. `meshio.read` fails on partly tagged 4.1 files and on binary 2.2
files with gaps in their numbering, and allocates a table as long as the largest node number. Its
readers of single sections serve where they have none of these faults. They are private, which is
why pyproject.toml pins meshio's minor version.
"""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
from meshio import ReadError
from meshio._common import num_nodes_per_cell
from meshio.gmsh import _gmsh22, _gmsh41, gmsh_to_meshio_type
from numpy.typing import ArrayLike, NDArray

from ._contents import UNTAGGED, BadMeshError, Block, Contents
from ._msh_sections import Header, read_groups, read_header, split_sections

type _Nodes = tuple[NDArray[np.int64], NDArray[np.float64]]


def parse_msh(data: bytes) -> Contents:
    """Read the bytes of a Gmsh file."""
    sections = split_sections(data)
    if sections["ParametricNodes"]:
        raise _parametric()
    if sections["PartitionedEntities"]:
        raise BadMeshError("is partitioned; save it without partitions, or in format 2.2.")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not sections[name]:
            raise BadMeshError(
                f"has no ${name} section: it is truncated or holds no mesh; "
                "generate the mesh and export it again."
            )
    header = read_header(sections["MeshFormat"][0])
    if header.version == 2:
        nodes = [_nodes_22(body, header) for body in sections["Nodes"]]
        read = _ascii_elements_22 if header.is_ascii else _binary_elements_22
        blocks = [block for body in sections["Elements"] for block in read(body, header)]
    else:
        tags = _entity_tags_41(sections["Entities"], header)
        nodes = [_nodes_41(body, header) for body in sections["Nodes"]]
        blocks = [b for body in sections["Elements"] for b in _elements_41(body, header, tags)]
    numbers, points = (np.concatenate(arrays) for arrays in zip(*nodes, strict=True))
    order = np.argsort(numbers)
    blocks = _numbers_to_rows(blocks, numbers[order])
    return Contents(points[order], blocks, "gmsh", read_groups(sections["PhysicalNames"]))


def _numbers_to_rows(blocks: list[Block], numbers: NDArray[np.int64]) -> list[Block]:
    """Replace node numbers by their places in the sorted `numbers`."""
    if len(twice := numbers[1:][np.diff(numbers) == 0]):
        raise BadMeshError(f"defines node {twice[0]} twice; export it again.")
    padded = np.append(numbers, -1)  # A number above all the others is sorted past the end.
    renumbered = []
    for block in blocks:
        rows = np.searchsorted(numbers, block.nodes)
        if len(missing := block.nodes[padded[rows] != block.nodes]):
            raise BadMeshError(f"uses node {missing[0]} but does not define it; export it again.")
        renumbered.append(replace(block, nodes=rows))
    return renumbered


@contextmanager
def _opened(body: bytes, header: Header, name: str) -> Iterator[IO[bytes]]:
    """Offer one section as a real file, which meshio needs, and keep meshio from printing."""
    if header.is_ascii:
        body = re.sub(rb"\n\s*\n", b"\n", body.lstrip())
    with tempfile.TemporaryFile() as file, redirect_stderr(io.StringIO()):
        file.write(body + f"$End{name}\n".encode())
        file.seek(0)
        yield file


def _check_all_read(file: IO[bytes]) -> None:
    # A count that is too low would otherwise lose cells without a word.
    if file.read().strip() != b"$EndElements":
        raise ValueError("$Elements does not match its stated count")


def _parametric() -> BadMeshError:
    return BadMeshError("has parametric nodes; save it with Mesh.SaveParametric = 0.")


@contextmanager
def _known_types() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise BadMeshError(
            f"has the unsupported cell type {error.args[0]} in Gmsh's numbering; "
            "mesh it with Mesh.ElementOrder = 1 or 2."
        ) from None


def _nodes_22(body: bytes, header: Header) -> _Nodes:
    count, _, rest = body.lstrip().partition(b"\n")
    if header.is_ascii:
        table = np.fromstring(rest, sep=" ").reshape(int(count), 4)
        return table[:, 0].astype(np.int64), table[:, 1:]
    records = np.frombuffer(rest, [("number", "i4"), ("x", "f8", 3)], int(count))
    return records["number"].astype(np.int64), records["x"]


def _ascii_elements_22(body: bytes, header: Header) -> list[Block]:
    runs: list[tuple[str, NDArray[np.int32]]] = []
    labels: dict[str, Any] = {}  # For each type and element: its group, its entity, its partitions.
    with _opened(body, header, "Elements") as file, _known_types():
        _gmsh22._read_cells_ascii(file, runs, labels, int(file.readline()))
        _check_all_read(file)
    blocks, words = [], 1
    for kind, rows in labels.items():
        # meshio counts nodes from zero.
        nodes = np.concatenate([run for name, run in runs if name == kind]).astype(np.int64) + 1
        blocks.append(_block_22(kind, nodes, [row[0] if len(row) else 0 for row in rows]))
        words += nodes.size + sum(3 + len(row) for row in rows)
    # meshio takes a line's last numbers for its nodes, however many the line has.
    if words != len(body.split()):
        raise ValueError("a line of $Elements has the wrong number of nodes")
    return blocks


def _binary_elements_22(body: bytes, header: Header) -> list[Block]:
    # meshio wants one number of labels for each type, but ghost cells have more than others.
    stated, _, rest = body.lstrip().partition(b"\n")
    words, place, left = np.frombuffer(rest, np.int32, len(rest) // 4), 0, int(stated)
    runs = defaultdict(list)
    while left > 0:
        code, count, labels = words[place : place + 3].tolist()
        with _known_types():
            kind = gmsh_to_meshio_type[code]
        if count < 0 or labels < 0:
            raise ValueError("a negative count in $Elements")
        width = 1 + labels + num_nodes_per_cell[kind]
        table = words[place + 3 : place + 3 + count * width].reshape(count, width)
        runs[kind].append((table[:, 1 + labels :], table[:, 1] if labels else 0 * table[:, 0]))
        place, left = place + 3 + table.size, left - count
    if left or rest[4 * place :].strip():
        raise ValueError("$Elements does not match its stated count")
    return [
        _block_22(kind, *map(np.concatenate, zip(*run, strict=True))) for kind, run in runs.items()
    ]


def _block_22(kind: str, nodes: ArrayLike, groups: ArrayLike) -> Block:
    tags = np.abs(np.asarray(groups, np.int64))
    return Block(kind, np.asarray(nodes, np.int64), np.where(tags == 0, UNTAGGED, tags))


def _entity_tags_41(bodies: list[bytes], header: Header) -> dict[tuple[int, int], int]:
    """Return the lowest physical tag of each tagged entity, by dimension and number."""
    lowest: dict[tuple[int, int], int] = {}
    for body in bodies:
        with _opened(body, header, "Entities") as file:
            physical, _ = _gmsh41._read_entities(file, header.is_ascii, header.size)
        for dim, entities in enumerate(physical):
            # A sign only records the entity's orientation within the group.
            lowest |= {(dim, e): min(map(abs, tags)) for e, tags in entities.items() if any(tags)}
    return lowest


def _nodes_41(body: bytes, header: Header) -> _Nodes:
    with _opened(body, header, "Nodes") as file:
        try:
            points, numbers, _ = _gmsh41._read_nodes(file, header.is_ascii, header.size)
        except ReadError:
            raise _parametric() from None
    return numbers + 1, points


def _elements_41(body: bytes, header: Header, tags: dict[tuple[int, int], int]) -> list[Block]:
    blocks = []
    size_t = np.dtype(f"u{header.size}")
    with _opened(body, header, "Elements") as file, _known_types():
        read = partial(np.fromfile, file, sep=" " if header.is_ascii else "")
        for _ in range(read(size_t, 4)[0]):
            dim, entity, code = map(int, read(np.int32, 3))
            count = int(read(size_t, 1)[0])
            kind = gmsh_to_meshio_type[code]
            width = 1 + num_nodes_per_cell[kind]
            nodes = read(size_t, count * width).reshape(count, width)[:, 1:].astype(np.int64)
            tag = tags.get((dim, entity), UNTAGGED)
            blocks.append(Block(kind, nodes, np.full(count, tag, dtype=np.int64)))
        _check_all_read(file)
    return blocks
