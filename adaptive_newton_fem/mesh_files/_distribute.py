"""Building the distributed mesh and its tags from one rank's arrays."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import default_real_type
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from dolfinx.mesh import GhostMode, Mesh, MeshTags, create_cell_partitioner, create_mesh, meshtags
from numpy.typing import NDArray

from ._tidy import CheckedMesh
from .groups import Groups

_TAGS_BY_CODIMENSION = ("cell_tags", "facet_tags", "ridge_tags", "peak_tags")


def distribute(whole: CheckedMesh | None, comm: MPI.Comm) -> MeshData:
    """Build the mesh that rank 0 holds; the other ranks pass None. Collective."""
    outline = comm.bcast(whole and replace(whole, points=whole.points[:0], cells=whole.cells[:0]))
    # Rank 0 supplies every cell, which makes the original cell index the place in the file.
    mine: CheckedMesh = whole or outline
    element = basix.ufl.element(
        "Lagrange",
        mine.shape,
        mine.degree,
        basix.LagrangeVariant.equispaced,
        shape=(mine.points.shape[1],),
        dtype=default_real_type,
    )
    # Ghosts make integrals over interior facets work. A network of lines or surfaces may have any
    # number of cells on one facet.
    partitioner = create_cell_partitioner(GhostMode.shared_facet, None) if comm.size > 1 else None
    mesh = create_mesh(comm, mine.cells, ufl.Mesh(element), mine.points, partitioner, None)

    tdim = mesh.topology.dim
    tags = dict.fromkeys(_TAGS_BY_CODIMENSION)
    for dim, table in mine.tags.items():
        name = _TAGS_BY_CODIMENSION[tdim - dim]
        tags[name] = _local_tags(mesh, dim, table, name)
    groups = {name: PhysicalGroup(*group) for name, group in mine.groups.items()}
    return MeshData(mesh, physical_groups=Groups(groups), **tags)


def _local_tags(mesh: Mesh, dim: int, table: NDArray[np.int64], name: str) -> MeshTags:
    """Turn rows of (cell in the file, entity within it, tag) into this rank's tags. Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim, dim)
    topology.create_connectivity(dim, topology.dim)
    original = topology.original_cell_index
    in_file, within, values = table[np.isin(table[:, 0], original)].T
    order = np.argsort(original)
    cells = order[np.searchsorted(original, in_file, sorter=order)]
    links = topology.connectivity(topology.dim, dim)
    entities, first = np.unique(links.array[links.offsets[cells] + within], return_index=True)
    tags = meshtags(mesh, dim, entities, values[first].astype(np.int32))
    tags.name = name
    return tags
