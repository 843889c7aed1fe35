"""The Dirichlet conditions of a problem, from any of the ways in which they may be given."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

from .description import Problem
from .named_conditions import NamedConditions, rows_of
from .numbering import scalar_components
from .parameters import Values, named_by
from .parts import Part
from .spaces import BuiltSpace
from .user_forms import UserForms

type OfPoints = Callable[[np.ndarray], np.ndarray]


class Conditions:
    """Collective.

    Attributes:
        bcs: DOLFINx's conditions, on the space of the whole unknown.
        depend_on: The parameters that change their values.
    """

    def __init__(
        self, problem: Problem, built: BuiltSpace, forms: UserForms, parts: Sequence[Part]
    ) -> None:
        self._given, self._built, self._forms, self._by_name = problem.bcs, built, forms, None
        values = problem.parameters
        self.depend_on = named_by(problem.bcs, 1, values) if callable(problem.bcs) else {}
        if isinstance(problem.bcs, Mapping):
            self._by_name = NamedConditions(problem.bcs, built.space, built.mesh_data, parts)
            self.depend_on = self._by_name.depend_on(values)
        self.bcs = self._on_the_field = self._made(values)
        if forms.scalars and self.bcs:
            self._data = fem.Function(forms.scalars.space)
            self._data.x.array[:] = prescribed = self.prescribed()
            self.bcs = [
                fem.dirichletbc(self._data, np.flatnonzero(~np.isnan(prescribed)).astype(np.int32))
            ]

    def renew(self, values: Values) -> None:
        """Change the values of `bcs` in place."""
        copy_values(self._made(values), self._on_the_field)
        if self.bcs is not self._on_the_field:
            self._data.x.array[:] = self.prescribed()

    def prescribed(self) -> np.ndarray:
        """For each local degree of freedom. NaN where it is free."""
        whole, scalars = np.full(self._forms.u.x.array.size, np.nan), self._forms.scalars
        field = whole[places := scalars.places if scalars else slice(None)]
        for bc in self._on_the_field:
            bc.set(field)
        whole[places] = field
        return whole

    def _made(self, values: Values) -> list[fem.DirichletBC]:
        bcs, space = self._given, self._built.space
        if isinstance(bcs, Mapping):
            assert self._by_name is not None
            self._by_name.renew(values)
            return self._by_name.conditions
        if not callable(bcs):
            return [] if bcs is None else on_whole_boundary(space, bcs)
        named = self._forms.named("bcs", bcs, ["V"])
        try:
            conditions = checked_conditions(bcs(space, **named))
        except Exception:
            numbers = {name: values[name] for name in named if name in values}
            if not takes_points(of_points := partial(bcs, **named | numbers)):
                raise
            return on_whole_boundary(space, of_points)
        require_some_dofs(conditions, self._built.comm)
        return conditions


def checked_conditions(made: object) -> list[fem.DirichletBC]:
    conditions = list(made) if isinstance(made, list | tuple) else [made]
    if not all(isinstance(bc, fem.DirichletBC) for bc in conditions):
        raise TypeError(
            "bcs must return a list of conditions made by fem.dirichletbc, or else take the "
            "points x and return the boundary values there."
        )
    return conditions


def require_some_dofs(conditions: list[fem.DirichletBC], comm: MPI.Comm) -> None:
    counts = np.array([bc.dof_indices()[0].size for bc in conditions], int)
    for index in np.flatnonzero(comm.allreduce(counts) == 0):
        raise ValueError(
            f"Condition {index} of bcs holds no degree of freedom. Check its tag or its marker."
        )


def takes_points(function: OfPoints) -> bool:
    """Whether `bcs` gives numbers when it is handed points in place of the space."""
    try:
        with np.errstate(all="ignore"):
            made = function(np.full((3, 2), 0.5))
        return np.asarray(made[0] if isinstance(made, list | tuple) else made).dtype.kind in "biuf"
    except Exception:
        pass
    try:
        float(function(np.full(3, 0.5)))
    except Exception:
        return False
    raise TypeError("bcs gets all points at once, so use NumPy's functions: np.sin, np.where.")


def on_whole_boundary(space: fem.FunctionSpace, values: float | OfPoints) -> list[fem.DirichletBC]:
    """The condition that u is a number, or a function of the points, on all of the boundary."""
    topology = space.mesh.topology
    if len(topology.entity_types[topology.dim - 1]) > 1:
        raise ValueError(
            "DOLFINx cannot list the boundary of prisms or pyramids. Give bcs=lambda V: [...], "
            "with degrees of freedom from fem.locate_dofs_geometrical."
        )
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    dofs = fem.locate_dofs_topological(space, topology.dim - 1, facets)
    if space.mesh.comm.allreduce(dofs.size) == 0:
        raise ValueError(
            "The space has no degrees of freedom on the boundary. Leave bcs out, and impose "
            "any condition weakly in the residual."
        )
    data = fem.Function(space)
    if callable(values):
        components = list(scalar_components(space))
        for index, (scalar_space, places) in enumerate(components):
            x = scalar_space.tabulate_dof_coordinates().T
            data.x.array[places] = _component(values, x, index, len(components))
    else:
        data.x.array[:] = values
    finite = np.isfinite(data.x.array.reshape(-1, space.dofmap.index_map_bs)[dofs]).all()
    if not space.mesh.comm.allreduce(bool(finite), MPI.LAND):
        raise ValueError("bcs must give finite values on all of the boundary.")
    return [fem.dirichletbc(data, dofs)]


def copy_values(source: list[fem.DirichletBC], target: list[fem.DirichletBC]) -> None:
    """Give conditions that solvers already hold the values of new ones."""
    for new, old in zip(source, target, strict=True):
        if hasattr(old.g, "x"):
            old.g.x.array[:] = new.g.x.array
        else:
            old.g.value[...] = new.g.value


@np.errstate(all="ignore")  # the function need not be defined inside the domain
def _component(values: OfPoints, x: np.ndarray, index: int, count: int) -> np.ndarray:
    rows = rows_of(values(x), count)
    if len(rows) != count:
        raise ValueError(f"bcs must give one row of values for each of u's {count} component(s).")
    return np.broadcast_to(np.asarray(rows[index], float), x.shape[1])
