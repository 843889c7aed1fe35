"""Building the distributed mesh and its tags from one rank's arrays."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import default_real_type
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from dolfinx.mesh import GhostMode, create_cell_partitioner, create_mesh

from ._tidy import CheckedMesh
from .groups import Groups, local_tags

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
        tags[name] = local_tags(mesh, dim, table, name)
    groups = {name: PhysicalGroup(*group) for name, group in mine.groups.items()}
    return MeshData(mesh, physical_groups=Groups(groups), **tags)
