"""Where the values of a field lie, in an order that no partition of the mesh changes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh


@dataclass(frozen=True, eq=False)
class Layout:
    """A mesh and a space as plain arrays, from which both can be built again."""

    points: np.ndarray  # (values, 3)
    component: np.ndarray  # which scalar component each value belongs to
    nodes: np.ndarray  # (nodes, geometric dimension)
    cells: np.ndarray  # in the input order of the mesh, with Basix's order of nodes
    elements: str  # JSON: the cell type, the geometry's element and the space's element

    @classmethod
    def of(cls, space: fem.FunctionSpace, positions: np.ndarray) -> "Layout":
        """Gather a distributed space, whose `dof_positions` are given. Collective."""
        domain, comm = space.mesh, space.mesh.comm
        elements = {
            "cell": domain.topology.cell_name(),
            "geometry": _described(domain.ufl_domain().ufl_coordinate_element()),
            "space": _described(space.ufl_element()),
        }
        points, component = np.zeros((positions.size, 3)), np.zeros(positions.size, np.int32)
        for index, (scalar_space, dofs) in enumerate(scalar_components(space)):
            points[dofs], component[dofs] = scalar_space.tabulate_dof_coordinates(), index
        node_ids, origins = np.asarray(domain.geometry.input_global_indices), cell_origins(domain)
        cells = node_ids[domain.geometry.dofmaps[0][: origins.size]]
        used_ids, cells = np.unique(gathered(comm, origins, cells), return_inverse=True)
        return cls(
            points=gathered(comm, positions, points),
            component=gathered(comm, positions, component),
            nodes=gathered(comm, node_ids, domain.geometry.x[:, : domain.geometry.dim])[used_ids],
            cells=cells,
            elements=json.dumps(elements),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    def __reduce__(self) -> tuple:
        return Layout, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """The space, whole, on this rank alone."""
        elements = json.loads(self.elements)
        geometry = ufl.Mesh(_element(elements["geometry"], elements["cell"]))
        domain = mesh.create_mesh(MPI.COMM_SELF, self.cells, geometry, self.nodes)
        return fem.functionspace(domain, _element(elements["space"], elements["cell"]))

    @cached_property
    def positions(self) -> np.ndarray:
        """The `dof_positions` of `space`."""
        return dof_positions(self.space)

    def function(self, values: np.ndarray, space: fem.FunctionSpace | None = None) -> fem.Function:
        """The field as a Function on this rank alone, or on a given space (then collective)."""
        positions = self.positions
        if space is not None:
            positions = dof_positions(space)
            points = Layout.of(space, positions).points
            if points.shape != self.points.shape or not np.allclose(points, self.points):
                raise ValueError(
                    "That space differs from the sweep's in its mesh or element. Call function() "
                    "without a space, and interpolate."
                )
        function = fem.Function(self.space if space is None else space)
        function.x.array[:] = values[positions]
        return function


def cell_dofs(space: fem.FunctionSpace) -> np.ndarray:
    """The degrees of freedom of each cell, with blocks written out."""
    blocks, size = space.dofmap.list, space.dofmap.bs
    return (blocks[:, :, None] * size + np.arange(size)).reshape(
        len(blocks), blocks.shape[1] * size
    )


def dof_positions(space: fem.FunctionSpace) -> np.ndarray:
    """Number the local degrees of freedom by their first use in the input cells. Collective."""
    index_map, size = space.dofmap.index_map, space.dofmap.index_map_bs
    blocks = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    global_dofs = (blocks[:, None] * size + np.arange(size)).ravel()
    origins = cell_origins(space.mesh)
    uses = gathered(space.mesh.comm, origins, global_dofs[cell_dofs(space)[: origins.size]])
    _, first_use = np.unique(uses, return_index=True)
    return np.argsort(np.argsort(first_use))[global_dofs]


def gathered(comm: MPI.Comm, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The array with `values` at `places`, from all ranks and on all ranks. Collective."""
    pieces = comm.allgather((places, values))
    length = max(int(where.max(initial=-1)) for where, _ in pieces) + 1
    whole = np.zeros((length, *values.shape[1:]), values.dtype)
    for where, piece in pieces:
        whole[where] = piece
    return whole


def scalar_components(space: fem.FunctionSpace) -> Iterator[tuple[fem.FunctionSpace, np.ndarray]]:
    """Each scalar component's own space, and where its degrees of freedom lie in `space`."""
    if space.num_sub_spaces == 0:
        index_map = space.dofmap.index_map
        yield space, np.arange(index_map.size_local + index_map.num_ghosts)
    for index in range(space.num_sub_spaces):
        part, dofs = space.sub(index).collapse()
        for scalar_space, inner_dofs in scalar_components(part):
            yield scalar_space, np.ravel(dofs)[inner_dofs]


def cell_origins(domain: mesh.Mesh) -> np.ndarray:
    """The number of each owned cell in the input of the mesh. Collective."""
    owned = domain.topology.index_map(domain.topology.dim).size_local
    try:
        return np.asarray(domain.topology.original_cell_index)[:owned]
    except RuntimeError:  # a submesh has no input order, so its cells are sorted by their nodes
        nodes = np.asarray(domain.geometry.input_global_indices)[domain.geometry.dofmaps[0][:owned]]
        pieces = domain.comm.allgather(nodes)
        ranks = np.argsort(np.lexsort(np.sort(np.concatenate(pieces), axis=1).T))
        start = sum(map(len, pieces[: domain.comm.rank]))
        return ranks[start : start + owned]


def _described(element: Any) -> Any:
    if element.is_mixed:
        return [_described(part) for part in element.sub_elements]
    if element.element_family != basix.ElementFamily.P or element.is_symmetric:
        raise ValueError(
            f"A sweep needs Lagrange elements, whose values lie at points, not {element}. "
            "AdaptiveNonlinearProblem solves in any space, one guess at a time."
        )
    return {
        "degree": element.degree,
        "discontinuous": element.discontinuous,
        "variant": element.lagrange_variant.name,
        "shape": list(element.reference_value_shape),
    }


def _element(description: Any, cell: str) -> Any:
    if isinstance(description, list):
        return basix.ufl.mixed_element([_element(part, cell) for part in description])
    return basix.ufl.element(
        "Lagrange",
        cell,
        description["degree"],
        basix.LagrangeVariant[description["variant"]],
        discontinuous=description["discontinuous"],
        shape=tuple(description["shape"]) or None,
    )
