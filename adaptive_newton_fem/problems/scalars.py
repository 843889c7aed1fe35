"""Unknown numbers beside a field, as further parts of one mixed space.

Each is a piecewise constant whose cells all share one degree of freedom. So every assembler and
engine takes it like any other part, and its test function sums its condition over the mesh.
"""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph
from ufl.algorithms.apply_restrictions import apply_restrictions

from .numbering import cell_dofs

# Gauss-Newton steps that fit the scalars to a guess. One is exact if they enter linearly.
_FITTING_STEPS = 4


class ScalarParts:
    """Turns the user's forms on a field's space into forms on the larger one.

    Attributes:
        space: The larger space. Its last rank owns the scalars.
        places: Where each local degree of freedom of the field's space lies in it.
        scalar_places: Where the scalars do.
        symbols: What the user's functions get for each scalar.
        u: The whole unknown.
    """

    def __init__(self, field: fem.Function, names: Sequence[str]) -> None:
        """Collective."""
        self._field, own = field, field.function_space
        self.space, self.places, self.scalar_places = _with_scalars(own, len(names))
        self.symbols = {name: ufl.Constant(own.mesh.ufl_domain()) for name in names}
        self.u = fem.Function(self.space, name="u")

    def lifted(self, form: Any) -> Any:
        """A form or an expression in the field, its arguments and the symbols."""
        form = ufl.algorithms.expand_derivatives(form)
        mapping = {self._field: self._field_of(self.u)}
        for argument in ufl.algorithms.extract_arguments(form):
            mapping[argument] = self._field_of(ufl.Argument(self.space, argument.number()))
        scalars = dict(zip(self.symbols.values(), self.scalars_of(self.u), strict=True))
        if not isinstance(form, ufl.Form):
            return ufl.replace(form, mapping | scalars)

        def lifted_integrand(integral: ufl.Integral) -> Any:
            integrand = integral.integrand()
            if integral.integral_type() == "interior_facet":
                integrand = apply_restrictions(integrand)
            sided = {symbol: _on_a_side(value, integral) for symbol, value in scalars.items()}
            return ufl.replace(integrand, mapping | sided)

        return ufl.Form([one.reconstruct(lifted_integrand(one)) for one in form.integrals()])

    def tested(self, condition: ufl.Form, index: int, weight: Any) -> ufl.Form:
        """A lifted integral, as the row of one scalar."""
        test = weight * self.scalars_of(ufl.TestFunction(self.space))[index]
        return ufl.Form(
            [
                one.reconstruct(one.integrand() * _on_a_side(test, one))
                for one in condition.integrals()
            ]
        )

    def scalars_of(self, whole: Any) -> list:
        return [whole[index] for index in range(whole.ufl_shape[0])][-len(self.symbols) :]

    def _field_of(self, whole: Any) -> Any:
        entries = np.empty(shape := self._field.ufl_shape, object)
        for index, place in enumerate(np.ndindex(shape)):
            entries[place] = whole[index]
        return ufl.as_tensor(entries.tolist()) if shape else whole[0]


def _on_a_side(value: Any, integral: ufl.Integral) -> Any:
    if integral.integral_type() == "vertex":
        raise ValueError(
            "FFCx cannot compile dP beside scalars. Spread the point's term over a small region."
        )
    return value("+") if integral.integral_type() == "interior_facet" else value


def _with_scalars(
    space: fem.FunctionSpace, count: int
) -> tuple[fem.FunctionSpace, np.ndarray, np.ndarray]:
    domain, index_map, block = space.mesh, space.dofmap.index_map, space.dofmap.index_map_bs
    comm, owned = domain.comm, index_map.size_local * block
    ghosts = (index_map.ghosts[:, None] * block + np.arange(block)).ravel()
    owners, places = np.repeat(index_map.owners, block), np.arange(owned + ghosts.size)
    if comm.rank == comm.size - 1:
        scalars, owned = owned + np.arange(count), owned + count
        places[scalars[0] :] += count
    else:
        scalars = places.size + np.arange(count)
        ghosts = np.append(ghosts, index_map.size_global * block + np.arange(count))
        owners = np.append(owners, [comm.size - 1] * count)
    dofs = places[cell_dofs(space)]
    dofs = np.hstack([dofs, np.broadcast_to(scalars, (len(dofs), count))]).astype(np.int32)

    constant = basix.ufl.element("DG", domain.basix_cell(), 0)
    element = basix.ufl.mixed_element([space.ufl_element(), *[constant] * count])
    unshared = fem.functionspace(domain, element)
    dofmap = cpp.fem.DofMap(
        unshared.dofmap.dof_layout,
        common.IndexMap(comm, owned, ghosts.astype(np.int64), owners.astype(np.int32), 1),
        1,
        graph.adjacencylist(dofs)._cpp_object,
        1,
    )
    made = cpp.fem.FunctionSpace_float64(domain._cpp_object, unshared.element._cpp_object, dofmap)
    return fem.FunctionSpace(domain, element, made), places, scalars


@np.errstate(all="ignore")
def fitted(residual: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """The scalars that leave the least residual. For an eigenvalue, that is Rayleigh's quotient."""
    for start in (0.0, 1.0):
        if np.isfinite(values := residual(scalars := np.full(count, start))).all():
            break
    # Nothing gives their sizes, so the first differences are long, and each later one is the step.
    steps = np.ones(count)
    for _ in range(_FITTING_STEPS):
        slopes = np.array([residual(scalars + move) - values for move in np.diag(steps)]).T / steps
        if not np.isfinite(slopes).all():
            break
        sizes = np.linalg.norm(slopes, axis=0) + np.finfo(float).tiny
        move = -np.linalg.lstsq(slopes / sizes, values)[0] / sizes
        if not np.linalg.norm(moved := residual(scalars + move)) < np.linalg.norm(values):
            break
        is_linear = np.linalg.norm(moved - values - slopes @ move) <= np.linalg.norm(moved) / 100
        scalars, values, steps = scalars + move, moved, np.where(move, move, steps) / 100
        if is_linear:
            break
    return scalars
