"""A mesh whose opposite sides are one.

Its topology joins their vertices, and its geometry keeps them apart. So every space on it is
periodic, `dS` crosses the joined sides, and `ds` leaves them out.
"""

import numbers
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, mesh
from scipy.spatial import KDTree

from ..mesh_files.groups import Groups, local_tags
from .numbering import cell_origins, whole_mesh

# Coordinates that have passed through a file agree to half their digits at least.
SAME_PLACE = float(np.finfo(float).eps) ** 0.5


def checked_axes(periodic: object) -> tuple[int, ...]:
    axes = list(periodic) if isinstance(periodic, list | tuple | range | np.ndarray) else [None]
    are_axes = all(isinstance(a, numbers.Integral) and not isinstance(a, bool) for a in axes)
    if not are_axes or not set(axes) <= {0, 1, 2}:
        raise TypeError(
            f"periodic must be a list of axes, such as [0] for x or [0, 1], not {periodic!r}."
        )
    return tuple(sorted({int(axis) for axis in axes}))  # type: ignore[arg-type]


def joined_mesh(domain: mesh.Mesh, axes: Sequence[int]) -> mesh.Mesh:
    """With the same cells in the same input order. Collective."""
    comm, (nodes, cells) = domain.comm, whole_mesh(domain)
    if max(axes) >= nodes.shape[1]:
        raise ValueError(
            f"periodic names axis {max(axes)}, but the mesh is in {nodes.shape[1]}D. Axes count "
            "from 0."
        )
    entities, partner = basix.topology(domain.basix_cell()), np.arange(len(nodes))
    corners = cells[:, : len(entities[0])]
    for axis in axes:
        partner = _partners(nodes, corners, entities[-2], axis)[partner]
    vertices, corners = np.unique(partner[corners], return_inverse=True)

    linear = basix.ufl.element("Lagrange", domain.basix_cell(), 1, shape=nodes.shape[1:])
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, None)
    given = slice(None if comm.rank == 0 else 0)
    topology = mesh.create_mesh(
        comm,
        corners[given],
        linear,
        nodes[vertices][given],
        partitioner if comm.size > 1 else None,
        None,
    ).topology
    used, dofmap = np.unique(cells[topology.original_cell_index], return_inverse=True)
    geometry = mesh.create_geometry(
        common.IndexMap(comm, used.size),
        dofmap.reshape(-1, cells.shape[1]).astype(np.int32),
        domain.geometry.cmaps[0],
        nodes[used],
        used,
    )
    made = cpp.mesh.Mesh_float64(comm, topology._cpp_object, geometry._cpp_object)
    return mesh.Mesh(made, ufl.Mesh(domain.ufl_domain().ufl_coordinate_element()))


def joined_tags(data: Any, joined: mesh.Mesh) -> Any:
    """A file's `MeshData` on its joined mesh. The joined sides lose their tags. Collective."""
    changes, left, tdim = {}, set(), joined.topology.dim
    for name, tags in data._asdict().items():
        if isinstance(tags, mesh.MeshTags):
            table = tag_table(data.mesh, tags)
            if tags.dim == tdim - 1:
                table = table[~np.isin(_keys(table), _joined_facets(data.mesh, joined))]
            changes[name] = local_tags(joined, tags.dim, table, tags.name)
            left |= {(tags.dim, tag) for tag in np.unique(table[:, 2]).tolist()}
    groups = Groups({n: group for n, group in data.physical_groups.items() if tuple(group) in left})
    groups.joined = frozenset(data.physical_groups.keys() - groups.keys())
    return data._replace(mesh=joined, physical_groups=groups, **changes)


def wrapped(points: np.ndarray, nodes: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """With those on the upper side of the nodes' box moved to the lower."""
    points = points.copy()
    for axis in axes:
        low, high = nodes[:, axis].min(), nodes[:, axis].max()
        points[points[:, axis] >= high - SAME_PLACE * (high - low), axis] = low
    return points


def _partners(nodes: np.ndarray, corners: np.ndarray, facets: list, axis: int) -> np.ndarray:
    """For each node, itself or the one on the opposite side. Raises unless the sides match."""
    x, name = nodes[:, axis], "xyz"[axis]
    length, vertices, partner = np.ptp(x), np.unique(corners), np.arange(len(nodes))
    sides = low, high = [
        vertices[abs(x[vertices] - end) <= SAME_PLACE * length] for end in (x.min(), x.max())
    ]
    start = f"The mesh cannot be periodic in {name}, as"
    remedy = "Make one side a copy of the other, as Gmsh's Periodic command does."
    touching = [
        [
            row
            for own in facets
            for row in corners[:, own][np.isin(corners[:, own], side).all(axis=1)]
        ]
        for side in sides
    ]
    if not length or not all(touching):
        raise ValueError(f"{start} it has no flat sides across that axis. Choose another axis.")
    if np.ptp(x[corners], axis=1).max() >= (1 - SAME_PLACE) * length / 2:
        raise ValueError(f"{start} a cell spans half of it. Use at least three cells across.")
    if low.size != high.size:
        raise ValueError(f"{start} its sides have {low.size} and {high.size} vertices. {remedy}")
    gaps, nearest = KDTree(nodes[low]).query(wrapped(nodes[high], nodes, [axis]))
    if gaps.max() > SAME_PLACE * np.ptp(nodes, axis=0).max():
        place = ", ".join(f"{value:.6g}" for value in nodes[high[gaps.argmax()]])
        raise ValueError(f"{start} no vertex lies opposite the one at ({place}). {remedy}")
    partner[high] = low[nearest]
    one, other = ({frozenset(partner[row].tolist()) for row in rows} for rows in touching)
    if one != other:
        raise ValueError(f"{start} its sides have the same vertices but other faces. {remedy}")
    return partner


def tag_table(domain: mesh.Mesh, tags: mesh.MeshTags) -> np.ndarray:
    """Rows of (cell in the input, entity within it, tag) from all ranks."""
    topology, origins = domain.topology, cell_origins(domain)
    topology.create_connectivity(topology.dim, tags.dim)
    links = topology.connectivity(topology.dim, tags.dim)
    entities = links.array.reshape(links.num_nodes, -1)[: origins.size]
    cells, within = np.nonzero(np.isin(entities, tags.indices))
    values = tags.values[np.searchsorted(tags.indices, entities[cells, within])]
    return np.vstack(domain.comm.allgather(np.column_stack([origins[cells], within, values])))


def _keys(table: np.ndarray) -> np.ndarray:
    return 8 * table[:, 0] + table[:, 1]  # no cell has more facets


def _joined_facets(plain: mesh.Mesh, joined: mesh.Mesh) -> np.ndarray:
    """The `_keys` of the facets that only the plain mesh has on its boundary."""

    def boundary(domain: mesh.Mesh) -> np.ndarray:
        dim = domain.topology.dim - 1
        domain.topology.create_connectivity(dim, dim + 1)
        facets = mesh.exterior_facet_indices(domain.topology)
        return _keys(tag_table(domain, mesh.meshtags(domain, dim, facets, 1)))

    return np.setdiff1d(boundary(plain), boundary(joined))
