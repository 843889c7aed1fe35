"""A user's problem on one mesh, with its own elements or with those of the next degree."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from ..operators.forms import FormOperator
from ..problems.description import Problem
from ..problems.discrete import DiscreteProblem
from ..problems.spaces import BuiltSpace, build_space
from .meshes import WholeMesh
from .transfer import Nodes

_FEW = 500


class Discretisation:
    """Its vectors are those of the `operator`. Every method is collective.

    Attributes:
        weights: The share of the domain that each value of a whole field stands for.
        is_held: Whether each of those is prescribed.
        free_weights: This rank's weights, with zero where a value is prescribed.
    """

    def __init__(
        self, problem: Problem, built: BuiltSpace, whole: WholeMesh, is_symmetric: bool | None
    ) -> None:
        """Whether the Jacobian `is_symmetric` is costly to find, so it may be given."""
        self.mesh, self.problem = whole, DiscreteProblem(problem, built)
        if is_symmetric is not None:
            self.problem.symmetric = is_symmetric
        self.element, self.operator = built.space.ufl_element(), FormOperator(self.problem)
        self.nodes = Nodes(self.problem.space, self.problem.positions)
        self.weights = self.nodes.spread(whole.volumes / whole.volumes.sum())
        self.field_space, self.is_held = built.space, ~np.isnan(self.problem.prescribed)
        self.let_go(np.empty(0, int))
        self._vectors: dict[Any, fem.Form | None] = {}

    @property
    def degree(self) -> int:
        return max(1, *(element.degree for element, _ in self.nodes.components))

    def let_go(self, places: np.ndarray) -> None:
        """Free these values of the whole field from their conditions."""
        self.is_held[places] = False
        self.operator.held = np.flatnonzero(self.operator.owned(self.is_held))
        self.free_weights = self.operator.owned(self.weights * ~self.is_held)

    def on(self, whole: WholeMesh, is_enriched: bool = False) -> "Discretisation":
        """The same problem on another mesh."""
        element, problem = self.element, self.problem.description
        if is_enriched:
            element, problem = _of_next_degree(element), _with_finer_quadrature(problem)
        problem = replace(
            problem,
            mesh=whole.distributed,
            space=lambda domain: fem.functionspace(domain, element),
            shape=(),
        )
        built = build_space(problem, self.problem.comm)
        # A matrix with few free values may be symmetric though the form is not.
        is_settled = self.problem.size > _FEW or not self.problem.symmetric
        return Discretisation(problem, built, whole, self.problem.symmetric if is_settled else None)

    def forms(self) -> list[ufl.Form]:
        every = [self.problem.F, *self.problem.functional_forms, self.problem.mass]
        return [form for form in every if form is not None]

    def data(self) -> list[fem.Function]:
        """The functions in the forms, other than the unknown."""
        every = [function for form in self.forms() for function in form.coefficients()]
        return [function for function in every if function is not self.problem.u]

    def orthonormal(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Rows that span the same, by Gram and Schmidt."""
        weights = self.free_weights if weights is None else weights
        rows, total = rows * (self.free_weights > 0), self.operator.unknowns.total
        for index, row in enumerate(rows):
            for _ in range(2):
                row -= total(rows[:index].conj() @ (weights * row)) @ rows[:index]
            row /= np.sqrt(total(abs(row) ** 2 @ weights))
        return rows

    def gradient(self, functional: ufl.Form, x: np.ndarray) -> np.ndarray:
        """With respect to the free values."""
        if functional not in self._vectors:
            test = ufl.TestFunction(self.problem.space)
            form = ufl.derivative(functional, self.problem.u, test)
            is_zero = ufl.algorithms.expand_derivatives(form).empty()
            self._vectors[functional] = None if is_zero else self.problem.compiled(form)
        if (compiled := self._vectors[functional]) is None:
            return np.zeros(x.size)
        _assign(self.problem.u, x)
        vector = fem.assemble_vector(compiled)
        vector.scatter_reverse(la.InsertMode.add)
        values = vector.array[: x.size].copy()
        values[self.operator.held] = 0
        return values

    def second_derivative(
        self, bilinear: ufl.Form, x: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """The gradient of leftᴴ·B(x)·right, for a bilinear form B."""
        if np.iscomplexobj(left) or np.iscomplexobj(right):
            parts = [
                a * b * self.second_derivative(bilinear, x, one, other)
                for a, one in ((1, left.real), (-1j, left.imag))
                for b, other in ((1, right.real), (1j, right.imag))
            ]
            return np.sum(parts, axis=0)
        for function, values in zip(self._arguments, (left, right), strict=True):
            _assign(function, values)
        mapping = dict(zip(bilinear.arguments(), self._arguments, strict=True))
        return self.gradient(ufl.replace(bilinear, mapping), x)

    @cached_property
    def _arguments(self) -> list[fem.Function]:
        return [fem.Function(self.problem.space) for _ in range(2)]


def first_discretisation(problem: Problem, comm: MPI.Comm) -> Discretisation:
    """On the problem's own mesh."""
    built = build_space(problem, comm)
    apart = build_space(replace(problem, periodic=()), comm) if problem.periodic else built
    if apart.space.mesh.basix_cell() == basix.CellType.pyramid:
        raise ValueError("Pyramids do not split into pyramids. Use tetrahedra or hexahedra.")
    return Discretisation(problem, built, WholeMesh.of(apart.space.mesh, apart.mesh_data), None)


def _assign(function: fem.Function, owned: np.ndarray) -> None:
    function.x.array[: owned.size] = owned
    function.x.scatter_forward()


def _of_next_degree(element: Any) -> Any:
    if element.is_mixed:
        return basix.ufl.mixed_element([_of_next_degree(part) for part in element.sub_elements])
    return basix.ufl.element(
        "Lagrange",
        element.cell_type,
        element.degree + 1,
        discontinuous=element.discontinuous,
        shape=element.reference_value_shape or None,
    )


def _with_finer_quadrature(problem: Problem) -> Problem:
    """A rule that the user has chosen is part of the error, and too coarse for the next degree."""

    def finer_integral(integral: ufl.Integral) -> ufl.Integral:
        own = {k: v for k, v in integral.metadata().items() if not k.startswith("quadrature_")}
        if (degree := integral.metadata().get("quadrature_degree", -1)) >= 0:
            own["quadrature_degree"] = degree + 2
        return integral.reconstruct(metadata=own)

    def finer(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def wrapped(*arguments: Any, **named: Any) -> ufl.Form:
            return ufl.Form([*map(finer_integral, function(*arguments, **named).integrals())])

        wrapped.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        return wrapped

    changes: dict[str, Any] = {}
    for name in ("residual", "energy", "mass"):
        changes[name] = getattr(problem, name) and finer(getattr(problem, name))
    for name in ("functionals", "scalars"):
        changes[name] = {key: finer(one) for key, one in getattr(problem, name).items()}
    return replace(problem, **changes)
