"""Where the values of a field lie, in an order that no partition of the mesh changes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from .numbering import (
    cell_dofs,
    cell_origins,
    dof_positions,
    gathered,
    scalar_components,
    whole_mesh,
)
from .periodic import joined_mesh, wrapped


@dataclass(frozen=True, eq=False)
class Layout:
    """A mesh and a space as plain arrays, from which both can be built again."""

    points: np.ndarray  # (values, 3)
    component: np.ndarray  # which scalar component each value belongs to
    nodes: np.ndarray  # (nodes, geometric dimension)
    cells: np.ndarray  # in the input order of the mesh, with Basix's order of nodes
    elements: (
        str  # JSON: the cell type, the elements of the geometry and the space, any periodic axes
    )

    @classmethod
    def of(
        cls, space: fem.FunctionSpace, positions: np.ndarray, periodic: Sequence[int] = ()
    ) -> "Layout":
        """Gather a distributed space, whose `dof_positions` are given. Collective."""
        domain, comm, (nodes, cells) = space.mesh, space.mesh.comm, whole_mesh(space.mesh)
        elements: dict[str, Any] = {
            "cell": domain.topology.cell_name(),
            "geometry": _described(domain.ufl_domain().ufl_coordinate_element()),
            "space": _described(space.ufl_element()),
            **({"periodic": list(periodic)} if periodic else {}),
        }
        points, component = np.zeros((positions.size, 3)), np.zeros(positions.size, np.int32)
        for index, (scalar_space, dofs) in enumerate(scalar_components(space)):
            points[dofs], component[dofs] = scalar_space.tabulate_dof_coordinates(), index
            if periodic and not scalar_space.ufl_element().discontinuous:
                points[dofs] = wrapped(points[dofs], nodes, periodic)
        return cls(
            points=gathered(comm, positions, points),
            component=gathered(comm, positions, component),
            nodes=nodes,
            cells=cells,
            elements=json.dumps(elements),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    def __reduce__(self) -> tuple:
        return Layout, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def periodic(self) -> list[int]:
        """The axes along which opposite sides share their values."""
        return json.loads(self.elements).get("periodic", [])

    @cached_property
    def _volume(self) -> float:
        """Of the bounding box, in as many dimensions as the cells have."""
        dimension = ufl.Cell(json.loads(self.elements)["cell"]).topological_dimension
        return float(np.sort(np.ptp(self.nodes, axis=0))[-dimension:].prod())

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """The space, whole, on this rank alone. Periodic sides lie apart, so it can be drawn."""
        elements = json.loads(self.elements)
        geometry = ufl.Mesh(_element(elements["geometry"], elements["cell"]))
        domain = mesh.create_mesh(MPI.COMM_SELF, self.cells, geometry, self.nodes)
        return fem.functionspace(domain, _element(elements["space"], elements["cell"]))

    @cached_property
    def positions(self) -> np.ndarray:
        """The value that each degree of freedom of `space` has."""
        return self._positions_in(self.space)

    @cached_property
    def joined(self) -> tuple[fem.FunctionSpace, np.ndarray]:
        """`space` and its `positions`, with periodic sides as one."""
        if not self.periodic:
            return self.space, self.positions
        domain = joined_mesh(self.space.mesh, self.periodic)
        space = fem.functionspace(domain, self.space.ufl_element())
        return space, dof_positions(space)

    def function(self, values: np.ndarray, space: fem.FunctionSpace | None = None) -> fem.Function:
        """The field as a Function on this rank alone, or on a given space (then collective)."""
        if space is not None:
            points, own = (Layout.of(one, dof_positions(one)).points for one in (space, self.space))
            if points.shape != own.shape or not np.allclose(points, own):
                raise ValueError(
                    "That space differs from the sweep's in its mesh or element. Call function() "
                    "without a space, and interpolate."
                )
        function = fem.Function(self.space if space is None else space)
        function.x.array[:] = values[self.positions if space is None else self._positions_in(space)]
        return function

    def _positions_in(self, space: fem.FunctionSpace) -> np.ndarray:
        if not self.periodic:
            return dof_positions(space)

        def by_cell(own: fem.FunctionSpace, positions: np.ndarray) -> np.ndarray:
            return positions[cell_dofs(own)][np.argsort(cell_origins(own.mesh))]

        apart = by_cell(self.space, dof_positions(self.space))
        shared = np.empty(apart.max() + 1, int)
        shared[apart] = by_cell(*self.joined)
        return shared[dof_positions(space)]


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


def integral_scale(layout: Layout | None, largest: float) -> float:
    """About the integral of |u| for a field of this size. One that cancels beside it is 0."""
    return largest / 10 * (1.0 if layout is None else layout._volume)
