"""Checking a file's contents and arranging them as DOLFINx wants them, on one rank."""

from dataclasses import dataclass
from string import digits

import basix
import numpy as np
from dolfinx.cpp.io import perm_gmsh, perm_vtk
from dolfinx.mesh import to_type
from numpy.typing import NDArray

from ._contents import UNTAGGED, BadMeshError, Block, Contents

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}
# meshio's name of each supported cell, to DOLFINx's name and the degree.
_CELLS = {
    "line": ("interval", 1),
    "line3": ("interval", 2),
    "triangle": ("triangle", 1),
    "triangle6": ("triangle", 2),
    "quad": ("quadrilateral", 1),
    "quad9": ("quadrilateral", 2),
    "tetra": ("tetrahedron", 1),
    "tetra10": ("tetrahedron", 2),
    "hexahedron": ("hexahedron", 1),
    "hexahedron27": ("hexahedron", 2),
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}


@dataclass(frozen=True)
class CheckedMesh:
    """A mesh that DOLFINx can build.

    Attributes:
        shape: DOLFINx's name of the cell.
        degree: The degree of the geometry.
        points: The coordinates of the nodes that cells use.
        cells: Each cell's rows in `points`, in DOLFINx's order.
        tags: For each tagged dimension, rows of (cell, entity within the cell, tag). An entity has
            a row for every cell around it, so any rank that has the entity can find it.
        groups: The dimension and tag of each named group.
        omissions: What was left out that the user should hear of.
    """

    shape: str
    degree: int
    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    tags: dict[int, NDArray[np.int64]]
    groups: dict[str, tuple[int, int]]
    omissions: list[str]


def dimension(kind: str) -> int:
    """Return the topological dimension of an element under meshio's name."""
    return _DIMENSIONS.get(kind.rstrip(digits), 3)


def tidy(contents: Contents) -> CheckedMesh:
    """Check the contents, merge repeated cells, drop unused nodes and place the tags."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    tdim = max((dimension(block.kind) for block in blocks), default=0)
    if tdim == 0:
        raise BadMeshError("has no cells; generate the mesh before saving it.")
    for block in blocks:
        _check_numbers(block, len(contents.points))
    top = [block for block in blocks if dimension(block.kind) == tdim]
    shape, degree = _cell_type(top)
    cells, cell_tags = _distinct_cells(top)
    permutation = perm_gmsh if contents.ordering == "gmsh" else perm_vtk
    cells = cells[:, permutation(to_type(shape), cells.shape[1])]

    tagged = np.flatnonzero(cell_tags != UNTAGGED)
    tags = {tdim: np.column_stack([tagged, np.zeros_like(tagged), cell_tags[tagged]])}
    omissions = list(contents.omissions)
    for dim, entities in enumerate(basix.topology(basix.CellType[shape])[:tdim]):
        lower = [block for block in blocks if dimension(block.kind) == dim]
        tags[dim], strays = _place_tags(lower, cells, np.array(entities))
        if strays:
            omissions.append(
                f"{strays} element(s) of dimension {dim} belong to no cell and are left out. If "
                "cells are missing, put the whole domain in physical groups and save it again."
            )

    groups = contents.groups.items()
    if empty := [name for name, (dim, tag) in groups if dim > tdim or tag not in tags[dim][:, 2]]:
        omissions.append(
            f"These groups are empty: {', '.join(map(repr, empty))}. An element in several groups "
            "keeps only the lowest tag, and format 2.2 loses its tags under Mesh.SaveAll = 1."
        )

    used, rows = np.unique(cells, return_inverse=True)
    points = _without_zero_axes(contents.points[used], tdim)
    tags = {dim: table for dim, table in tags.items() if len(table)}
    return CheckedMesh(
        shape, degree, points, rows.reshape(cells.shape), tags, contents.groups, omissions
    )


def _check_numbers(block: Block, points: int) -> None:
    if len(missing := block.nodes[(block.nodes < 0) | (block.nodes >= points)]):
        raise BadMeshError(f"uses node {missing[0]} but does not define it; export it again.")
    tags = block.tags[block.tags != UNTAGGED]
    if len(large := tags[tags != tags.astype(np.int32)]):
        raise BadMeshError(f"has the tag {large[0]}, too large for 32 bits; use smaller tags.")


def _cell_type(blocks: list[Block]) -> tuple[str, int]:
    kinds = sorted({block.kind for block in blocks})
    if len(kinds) > 1:
        raise BadMeshError(
            f"has mixed cells ({', '.join(kinds)}); mesh the whole domain with one cell type."
        )
    (kind,) = kinds
    if kind in _CELLS:
        return _CELLS[kind]
    remedy = (
        "mesh it with Mesh.SecondOrderIncomplete = 0, or at first order"
        if kind in ("quad8", "hexahedron20")
        else "use lines, triangles, quadrilaterals, tetrahedra or hexahedra of order 1 or 2"
    )
    nodes = blocks[0].nodes.shape[1]
    raise BadMeshError(f"has the unsupported cell type {kind} ({nodes} nodes); {remedy}.")


def _distinct_cells(blocks: list[Block]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the cells by first appearance, and their tags. Gmsh 2.2 lists one once per group."""
    cells = np.concatenate([block.nodes for block in blocks])
    keys = np.sort(cells, axis=1)
    if np.any(keys[:, 1:] == keys[:, :-1]):
        raise BadMeshError("has a collapsed cell that uses one node twice; mesh it again.")
    _, first, label = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    lowest = np.full(len(first), UNTAGGED)
    np.minimum.at(lowest, label.ravel(), np.concatenate([block.tags for block in blocks]))
    order = np.argsort(first)
    return cells[first[order]], lowest[order]


def _place_tags(
    blocks: list[Block], cells: NDArray[np.int64], entities: NDArray[np.int64]
) -> tuple[NDArray[np.int64], int]:
    """Find elements of one lower dimension in the cells, whose local `entities` are given.

    Returns:
        Rows of (cell, entity within the cell, tag), and how many elements are in no cell.
    """
    corners = entities.shape[1]
    fitting = [block for block in blocks if _CORNERS[block.kind.rstrip(digits)] == corners]
    strays = sum(len(b.nodes) for b in blocks) - sum(len(b.nodes) for b in fitting)
    if not fitting:
        return np.empty((0, 3), dtype=np.int64), strays
    elements = np.concatenate([block.nodes[:, :corners] for block in fitting])
    tags = np.concatenate([block.tags for block in fitting])

    # Sorting is the cost, so only entities whose corners all occur in the elements take part.
    cell, local = np.nonzero(np.isin(cells, elements)[:, entities].all(axis=2))
    keys = np.sort(np.concatenate([elements, cells[cell[:, None], entities[local]]]), axis=1)
    label = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    of_element, of_entity = label[: len(elements)], label[len(elements) :]
    lowest = np.full(len(keys), UNTAGGED)
    np.minimum.at(lowest, of_element, tags)

    lost = ~np.isin(of_element, of_entity)
    if corners == 1:  # Gmsh saves construction points, such as the centre of a circle.
        lost &= tags != UNTAGGED
    table = np.column_stack([cell, local, lowest[of_entity]])
    return table[table[:, 2] != UNTAGGED], strays + len(np.unique(of_element[lost]))


def _without_zero_axes(points: NDArray[np.float64], tdim: int) -> NDArray[np.float64]:
    if not np.isfinite(points).all():
        raise BadMeshError("has a coordinate that is not a finite number; export it again.")
    gdim = points.shape[1]
    if gdim < tdim:
        raise BadMeshError(f"has cells of dimension {tdim} in {gdim}D space; export it again.")
    # A rotation into the plane leaves rounding errors where the zeros should be.
    rounding = 64 * np.finfo(np.float64).eps * np.ptp(points, axis=0).max()
    while gdim > tdim and np.abs(points[:, gdim - 1]).max() <= rounding:
        gdim -= 1
    return points[:, :gdim]
