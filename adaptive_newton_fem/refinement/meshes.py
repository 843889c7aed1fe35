"""A mesh as plain arrays on every rank, and its refinement by DOLFINx.

Each rank refines its own whole copy. So no result depends on the number of ranks, and each mesh is
partitioned afresh for its solves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from ..mesh_files.groups import local_tags
from ..problems.numbering import whole_mesh
from ..problems.periodic import SAME_PLACE, tag_table

_SIMPLICES = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)


class Subdivision(NamedTuple):
    """How the cells of one mesh lie in those of a coarser one."""

    cell: basix.CellType
    parents: np.ndarray
    corners: np.ndarray  # (cells, vertices, dimension), in the parent's reference coordinates

    def then(self, finer: "Subdivision") -> "Subdivision":
        corners = _hats(self.cell, finer.corners) @ self.corners[finer.parents]
        # They are dyadic, so this makes them exact.
        corners = (corners * 2**40).round() / 2**40
        return Subdivision(self.cell, self.parents[finer.parents], corners)

    def in_parents(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A reference point of each of these cells, in the parent's coordinates."""
        return np.einsum("cv,cvd->cd", _hats(self.cell, points), self.corners[cells])

    @property
    def halvings(self) -> np.ndarray:
        """How often each cell's width has been halved."""
        return -np.log2(_volumes(self.cell, self.corners)) / self.corners.shape[2]


@dataclass(frozen=True, eq=False)
class WholeMesh:
    """Periodic sides lie apart."""

    nodes: np.ndarray
    cells: np.ndarray
    element: Any  # of the geometry
    tags: dict[str, tuple[int, np.ndarray]]  # by their field in `MeshData`: dimension and table
    named: Any  # a `MeshData` with only the names, or None

    @classmethod
    def of(cls, domain: mesh.Mesh, data: Any) -> "WholeMesh":
        """Collective."""
        given = {} if data is None else data._asdict()
        tags = {
            name: (own.dim, tag_table(domain, own))
            for name, own in given.items()
            if isinstance(own, mesh.MeshTags)
        }
        named = data and data._replace(mesh=None, **dict.fromkeys(tags))
        return cls(*whole_mesh(domain), domain.ufl_domain().ufl_coordinate_element(), tags, named)

    @property
    def cell(self) -> basix.CellType:
        return self.element.cell_type

    @property
    def dimension(self) -> int:
        return basix.geometry(self.cell).shape[1]

    @property
    def is_simplicial(self) -> bool:
        return self.cell in _SIMPLICES

    @property
    def vertices(self) -> np.ndarray:
        """The nodes at the corners of each cell."""
        return self.cells[:, : len(basix.geometry(self.cell))]

    @cached_property
    def volumes(self) -> np.ndarray:
        """Of the cells, roughly and up to one factor."""
        return _volumes(self.cell, self.nodes[self.vertices])

    @property
    def unsplit(self) -> Subdivision:
        corners, count = basix.geometry(self.cell), len(self.cells)
        return Subdivision(
            self.cell, np.arange(count), np.broadcast_to(corners, (count, *corners.shape))
        )

    def distributed(self, comm: MPI.Comm) -> Any:
        """As `mesh=` of a `Problem` gives it. Collective."""
        domain = _created(comm, self.cells, self.element, self.nodes)
        tags = {name: local_tags(domain, *own, name) for name, own in self.tags.items()}
        return domain if self.named is None else self.named._replace(mesh=domain, **tags)

    def split(self, marked: np.ndarray | None = None) -> tuple["WholeMesh", Subdivision]:
        """With all edges of the marked simplices halved, or else those of all cells."""
        used, vertices = np.unique(self.vertices, return_inverse=True)
        linear = basix.ufl.element("Lagrange", self.cell, 1, shape=self.nodes.shape[1:])
        coarse = _created(MPI.COMM_SELF, vertices, linear, self.nodes[used])
        origins, dim = coarse.topology.original_cell_index, self.dimension
        for lower in range(1, dim + 1):
            coarse.topology.create_connectivity(dim, lower)
        if marked is None and dim > 1:
            fine = mesh.uniform_refine(coarse)
            parents = np.repeat(np.arange(len(origins)), 2**dim)
        else:
            links = coarse.topology.connectivity(dim, 1).array.reshape(len(origins), -1)
            edges = np.unique(links if marked is None else links[marked[origins]])
            fine, parents, _ = mesh.refine(coarse, edges, None)
        # DOLFINx lists the parents in the order in which it has made the cells.
        parents = origins[parents[fine.topology.original_cell_index]]

        middles = _middles(self.cell)
        places = _hats(self.cell, middles) @ self.nodes[self.vertices]
        corners = fine.geometry.x[fine.geometry.dofmaps[0], : self.nodes.shape[1]]
        gaps = [abs(corners - place[parents, None]).max(axis=2) for place in places.swapaxes(0, 1)]
        step = Subdivision(self.cell, parents, middles[np.argmin(gaps, axis=0)])

        # New nodes lie on the old cells' own curves, so the domain stays as it is.
        scalar = self.element.sub_elements[0] if self.element.sub_elements else self.element
        cells = fem.functionspace(fine, scalar).dofmap.list.astype(np.int64)
        _, owners, shapes = first_uses(cells, scalar, scalar, step)
        around = self.nodes[self.cells[owners]]
        # Counted from the nearest, a coordinate that is constant along a side stays exactly so.
        nodes = around[np.arange(len(around)), shapes.argmax(axis=1)]
        nodes += np.einsum("nk,nkd->nd", shapes, around - nodes[:, None])
        return replace(self, nodes=nodes, cells=cells, tags=self._tags(step)), step

    def has_oblique_sides(self) -> bool:
        """Whether its outline or its regions' could stand for a curved one."""
        if self.nodes.shape[1] > self.dimension or self.dimension == 1:
            return self.nodes.shape[1] > self.dimension
        regions = np.zeros(len(self.cells), int)
        if "cell_tags" in self.tags:
            cells, _, regions[cells] = self.tags["cell_tags"][1].T
        facets = [own[: self.dimension] for own in basix.topology(self.cell)[-2]]
        whole = basix.topology(self.cell)[-2]
        keys = np.vstack([np.sort(self.cells[:, own])[:, : self.dimension] for own in whole])
        keys = np.column_stack([keys, np.tile(regions, len(whole))])
        _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        corners = self.nodes[np.vstack([self.cells[:, own] for own in facets])[first[counts == 1]]]
        normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
        for _ in range(self.dimension):
            normals = normals[abs(normals @ normals[:1].T).sum(axis=1) < 1 - SAME_PLACE]
        return bool(normals.size) or self.is_curved()

    def is_curved(self) -> bool:
        straight = _hats(self.cell, _points(self.element)) @ self.nodes[self.vertices]
        return bool(abs(straight - self.nodes[self.cells]).max() > SAME_PLACE * np.ptp(self.nodes))

    def _tags(self, step: Subdivision) -> dict[str, tuple[int, np.ndarray]]:
        """An entity has the tag of the parent's entity in which all its vertices lie."""
        tags, hats = {}, _hats(self.cell, step.corners) if self.tags else np.empty(0)
        for name, (dim, table) in self.tags.items():
            entities, rows = basix.topology(self.cell)[dim], [table[:0]]
            for index, entity in enumerate(entities):
                cells, _, values = table[table[:, 1] == index].T
                of_cell = np.zeros(len(self.cells), table.dtype)
                of_cell[cells] = values
                children = np.flatnonzero(np.isin(step.parents, cells))
                is_in = hats[children][:, :, entity].sum(axis=2) > 1 - SAME_PLACE
                for within, own in enumerate(entities):
                    kept = children[is_in[:, own].all(axis=1)]
                    rows.append(
                        np.column_stack([kept, 0 * kept + within, of_cell[step.parents[kept]]])
                    )
            tags[name] = dim, np.vstack(rows)
        return tags


def first_uses(
    table: np.ndarray, element: Any, source: Any, step: Subdivision
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node of a scalar element's `table` of cells; a parent; and the source's basis there."""
    nodes, first = np.unique(table, return_index=True)
    cells, within = np.divmod(first, table.shape[1])
    points = step.in_parents(cells, _points(element)[within])
    shapes = source.basix_element.tabulate(0, points)[0, :, :, 0]
    # A value on a side must not depend on the nodes off that side, even by rounding.
    shapes = np.where(
        abs(shapes - shapes.round()) < 64 * np.finfo(float).eps, shapes.round(), shapes
    )
    return nodes, step.parents[cells], shapes


def _points(element: Any) -> np.ndarray:
    return element.basix_element.points


def _created(comm: MPI.Comm, cells: np.ndarray, element: Any, nodes: np.ndarray) -> mesh.Mesh:
    """Rank 0 supplies every cell, which makes the original index of each its place here."""
    given, partitioner = slice(None if comm.rank == 0 else 0), None
    if comm.size > 1:
        partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, None)
    return mesh.create_mesh(comm, cells[given], ufl.Mesh(element), nodes[given], partitioner, None)


def _hats(cell: basix.CellType, points: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """The linear basis at reference points, along a new last axis."""
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    table = element.tabulate(
        derivatives, np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
    )
    return table[1:, 0, :, 0] if derivatives else table.reshape(*points.shape[:-1], -1)


def _middles(cell: basix.CellType) -> np.ndarray:
    """The midpoint of each entity of the reference cell."""
    corners = basix.geometry(cell)
    return np.array([corners[one].mean(axis=0) for kind in basix.topology(cell) for one in kind])


def _volumes(cell: basix.CellType, corners: np.ndarray) -> np.ndarray:
    """Over the reference cell's."""
    edges = _hats(cell, _middles(cell)[-1], 1) @ (corners - corners[:, :1])
    return np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
