"""The vectors and matrices of a `NonlinearProblem` in a user's own script, on its own mesh.

A vector holds the owned values of each unknown in turn. Everything here is collective.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc

from ..numerics.sparse import Matrix
from ..numerics.unknowns import Unknowns, as_real, as_type
from ..problems.numbering import cell_dofs, cell_origins
from ..solvers.assembly import component_labels
from ..solvers.problem import AdaptiveNonlinearProblem

type Blocks = list[list[Any]]  # of forms, with None for zero

_MASS = "mass must be a bilinear form, such as inner(TrialFunction(V), TestFunction(V)) * dx"


class ScriptFunctions:
    """The problem's unknown, or each of them, as one real vector."""

    def __init__(self, problem: petsc.NonlinearProblem) -> None:
        self.is_blocked = not isinstance(problem.u, fem.Function)
        self.functions = list(problem.u) if self.is_blocked else [problem.u]
        self.spaces, self.dtype = (
            [u.function_space for u in self.functions],
            self.functions[0].dtype,
        )
        labels, count = component_labels(self.functions)
        keys = [_keys(space) + np.uint64(index) for index, space in enumerate(self.spaces)]
        parts = 1 + (self.dtype.kind == "c")
        keys = np.add.outer(parts * np.concatenate(keys), np.arange(parts, dtype=np.uint64))
        self.unknowns = Unknowns(
            labels.repeat(parts), count, keys.ravel(), self.spaces[0].mesh.comm
        )

    def current(self) -> np.ndarray:
        owned = [u.x.array[: _owned(u.function_space)] for u in self.functions]
        return as_real(np.concatenate(owned))

    def assign(self, x: np.ndarray, functions: Sequence[fem.Function] | None = None) -> None:
        """Into the unknowns, or into other functions on their spaces."""
        values = as_type(x, self.dtype)
        for u in functions or self.functions:
            count = _owned(u.function_space)
            u.x.array[:count], values = values[:count], values[count:]
            u.x.scatter_forward()

    @contextmanager
    def holding(self, x: np.ndarray) -> Iterator[None]:
        before = self.current()
        self.assign(x)
        try:
            yield
        finally:
            self.assign(before)


class ScriptMatrices:
    """What stability needs. It assembles the forms anew, so the solver is left as it is."""

    def __init__(self, problem: petsc.NonlinearProblem, mass: object) -> None:
        if getattr(problem.solver, "has_bounds", False):
            raise ValueError("Stability ignores variable bounds. Impose them by a penalty instead.")
        self.vector = vector = ScriptFunctions(problem)
        if vector.dtype != np.float64:
            raise ValueError("Stability needs DOLFINx and PETSc built for real double precision.")
        self.unknowns, self.prefix = (
            vector.unknowns,
            f"{problem.solver.getOptionsPrefix()}stability_",
        )
        self.held = _held(vector.spaces, _conditions(problem))
        self._residual = list(problem.F) if vector.is_blocked else [problem.F]
        self._jacobian = [list(row) for row in problem.J] if vector.is_blocked else [[problem.J]]
        products = [
            ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx(domain=V.mesh)
            for V in vector.spaces
        ]
        self._gram, self._mass = self._assembled(fem.form(_diagonal(products))), None
        if mass is not None:
            blocks = _mass_blocks(mass, vector.spaces)
            for index, product in enumerate(products):
                if blocks[index][index] is None:  # DOLFINx needs a form in each row
                    blocks[index][index] = fem.Constant(vector.spaces[index].mesh, 0.0) * product
            self._mass = fem.form(blocks)

    def gram(self) -> Matrix:
        return self._gram

    def jacobian(self, x: np.ndarray) -> Matrix:
        with self.vector.holding(x):
            matrix = self._assembled(self._jacobian)
        # A block of multipliers has no diagonal, where a condition or a shift needs one.
        return matrix.plus(1.0, self._gram.scaled(0.0)) if self.vector.is_blocked else matrix

    def factors_of(self, jacobian: Matrix) -> None:
        """The solver's own are the user's, of any kind."""

    def mass(self, x: np.ndarray) -> Matrix | None:
        with self.vector.holding(x):
            return None if self._mass is None else self._assembled(self._mass)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """With no conditions applied."""
        with self.vector.holding(x):
            parts = [fem.assemble_vector(form) for form in self._residual]
        for part in parts:
            part.scatter_reverse(la.InsertMode.add)
        pairs = zip(parts, self.vector.spaces, strict=True)
        return np.concatenate([part.array[: _owned(space)] for part, space in pairs])

    def samples(self) -> list[np.ndarray]:
        return [size * (0.5 + 1e-4 * self.unknowns.random(1)) for size in (1e-4, 1.0, 1e3)]

    def is_symmetric(self, is_so_here: Callable[[], bool]) -> bool:
        return is_so_here()

    def _assembled(self, blocks: Blocks) -> Matrix:
        mat = petsc.assemble_matrix(blocks if len(blocks) > 1 else blocks[0][0])
        mat.assemble()
        return Matrix(mat)


def _conditions(problem: petsc.NonlinearProblem) -> list[fem.DirichletBC]:
    """DOLFINx keeps them only among the keywords of its callbacks."""
    if isinstance(problem, AdaptiveNonlinearProblem):
        return problem.solver.steering.workspace.context["bcs"]
    for callback in (problem.solver.getJacobian()[2], problem.solver.getFunction()[1]):
        if "bcs" in callback[2]:
            return callback[2]["bcs"]
    raise ValueError("This solver's callbacks hide its bcs. Use an AdaptiveNonlinearProblem.")


def _held(spaces: Sequence[fem.FunctionSpace], bcs: list[fem.DirichletBC]) -> np.ndarray:
    marks = [np.zeros(_owned(space), bool) for space in spaces]
    for mark, own in zip(
        marks, fem.bcs_by_block([V._cpp_object for V in spaces], bcs), strict=True
    ):
        for dofs, owned in (bc.dof_indices() for bc in own):
            mark[dofs[:owned]] = True
    return np.flatnonzero(np.concatenate(marks))


def _diagonal(forms: Sequence[Any]) -> Blocks:
    return [[form if i == j else None for j in range(len(forms))] for i, form in enumerate(forms)]


def _mass_blocks(mass: Any, spaces: Sequence[fem.FunctionSpace]) -> Blocks:
    """From one form, from a form for each unknown, or from rows of forms."""
    if isinstance(mass, ufl.Form) and any(a.part() is not None for a in mass.arguments()):
        # A form on a MixedFunctionSpace may leave out its last parts.
        count = len(spaces)
        found = [list(row) + [None] * count for row in ufl.extract_blocks(mass)]
        mass = [row[:count] for row in found + [[None] * count] * count][:count]
    elif not isinstance(mass, list | tuple):
        fitting = [_spaces_of(mass) == [space._cpp_object] * 2 for space in spaces]
        if sum(fitting) > 1:
            raise ValueError("Several unknowns have the space of this mass. Give a list of forms.")
        mass = [mass if index == np.argmax(fitting) else None for index in range(len(spaces))]
    is_square = all(isinstance(row, list | tuple) for row in mass)
    blocks = [list(row) for row in mass] if is_square else _diagonal(mass)
    if [len(row) for row in blocks] != [len(spaces)] * len(spaces):
        raise ValueError(f"{_MASS}, or a list with one or None for each of {len(spaces)} unknowns.")
    for row, test in zip(blocks, spaces, strict=True):
        for form, trial in zip(row, spaces, strict=True):
            if form is not None and _spaces_of(form) != [test._cpp_object, trial._cpp_object]:
                raise ValueError(f"{_MASS}, with V the space of its unknown.")
    return blocks


def _spaces_of(form: object) -> list[Any]:
    if isinstance(form, fem.Form):
        return [getattr(space, "_cpp_object", space) for space in form.function_spaces]
    if isinstance(form, ufl.Form):
        return [argument.ufl_function_space()._cpp_object for argument in form.arguments()]
    raise TypeError(f"{_MASS}, not a {type(form).__name__}.")


def _owned(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def _keys(space: fem.FunctionSpace) -> np.ndarray:
    """A number for each owned value that no partition of the mesh changes, so neither do steps."""
    dofs = cell_dofs(space)[: len(cells := cell_origins(space.mesh).astype(np.int64))]
    vector = la.vector(space.dofmap.index_map, space.dofmap.index_map_bs, dtype=np.int64)
    np.add.at(vector.array, dofs, cells[:, None] * dofs.shape[1] + np.arange(dofs.shape[1]))
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: _owned(space)].astype(np.uint64)
