"""The operator of a `Problem`, on the degrees of freedom that this rank owns."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc

from ..newton.verdict import TOLERANCE
from ..numerics.sparse import Factors, Matrix, SparseJacobian
from ..numerics.symmetry import Symmetry
from ..numerics.unknowns import Unknowns
from ..problems.discrete import DiscreteProblem
from .invariance import symmetry_of


class FormOperator:
    """Prescribed values are unknowns too, with the equation x = g. Every method is collective."""

    def __init__(self, problem: DiscreteProblem, is_exact: bool = True) -> None:
        """Unless it `is_exact`, the Jacobian may have another quadrature than the residual."""
        self.jacobian_form = _exact_jacobian(problem) if is_exact else problem.jacobian
        self.problem, dofmap = problem, problem.space.dofmap
        self._places = problem.positions[: dofmap.index_map.size_local * dofmap.index_map_bs]
        component = problem.component
        count = int(component.max()) + 1
        self.unknowns = Unknowns(component[self._places], count, self._places, problem.comm)
        self.held = np.flatnonzero(~np.isnan(problem.prescribed[self._places]))
        self._vector = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._matrices: dict[fem.Form, Matrix] = {}
        self._last: tuple = (None,)  # the matrix last assembled, after what it depends on
        self._last_jacobian: tuple[Matrix, ...] = ()  # without and with the conditions
        self._factors = Factors(problem.symmetric)

    @cached_property
    def entries(self) -> int:
        """Of the Jacobian. They measure what a solve costs."""
        matrix = self.matrix(self.jacobian_form, np.zeros(self._places.size))
        return int(matrix.mat.getInfo()["nz_used"]) or 1

    @cached_property
    def symmetry(self) -> Symmetry | None:
        """At the values that the parameters have when it is first asked for."""
        return symmetry_of(
            self.problem, lambda values: self.whole(self.residual(self.owned(values)))
        )

    def tangents(self, x: np.ndarray, error: np.ndarray | None = None) -> np.ndarray:
        """A row for each way in which the symmetry moves x. By default x has a solve's error."""
        if self.symmetry is None:
            return np.empty((0, x.size))
        error = TOLERANCE * self.unknowns.sizes(x) if error is None else error
        return self.symmetry.tangents(self.whole(x), error)[:, self._places]

    def owned(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a field that is given whole, in the layout's order."""
        return values[self._places]

    def whole(self, x: np.ndarray) -> np.ndarray:
        return self.problem.gather(x)

    def residual(self, x: np.ndarray) -> np.ndarray:
        self._assign(x, prescribed := self._prescribed())
        self._vector.array[:] = 0
        fem.assemble_vector(self._vector.array, self.problem.residual)
        self._vector.scatter_reverse(la.InsertMode.add)
        values = self._vector.array[: x.size].copy()
        values[self.held] = x[self.held] - prescribed
        return values

    def jacobian(self, x: np.ndarray) -> SparseJacobian:
        x = x.copy()
        x[self.held] = self._prescribed()
        whole = self.matrix(self.jacobian_form, x)
        self._last_jacobian = whole, whole.without(self.held, 1.0)
        return SparseJacobian(self._last_jacobian[1], self._factors)

    def factors_of(self, whole: Matrix) -> Factors | None:
        """Those of the last solve, if it was with this matrix under the conditions."""
        is_last = self._last_jacobian == (whole, self._factors.matrix)
        return self._factors if is_last and not self._factors.has_failed else None

    def matrix(self, form: fem.Form, x: np.ndarray) -> Matrix:
        """A bilinear form at x, with no conditions applied."""
        key = form, dict(self.problem.values), x.tobytes()
        if not self.unknowns.total(int(key != self._last[0])):
            return self._last[1]
        self._assign(x, x[self.held])
        if form not in self._matrices:
            self._matrices[form] = Matrix(petsc.assemble_matrix(form))
            self._matrices[form].mat.assemble()
        mat = self._matrices[form].mat.duplicate()
        petsc.assemble_matrix(mat, form)
        mat.assemble()
        self._last = key, Matrix(mat)
        return self._last[1]

    def _prescribed(self) -> np.ndarray:
        return self.problem.prescribed[self._places[self.held]]

    def _assign(self, x: np.ndarray, held_values: np.ndarray) -> None:
        vector = self.problem.u.x
        vector.array[: x.size] = x
        vector.array[self.held] = held_values
        vector.scatter_forward()


def _exact_jacobian(problem: DiscreteProblem) -> fem.Form:
    """UFL gives the derivative of a form that is no polynomial a finer rule than the form itself.

    Newton's method hardly notices, but that matrix is singular at slightly other places than F.
    """
    if (degrees := _estimated_degrees(problem.F)) == _estimated_degrees(problem.J):
        return problem.jacobian

    def with_its_degree(integral: ufl.Integral) -> ufl.Integral:
        region = np.ravel(integral.subdomain_id())[0]
        degree = degrees.get(
            (integral.integral_type(), str(region).replace("everywhere", "otherwise"))
        )
        own = {} if degree is None else {"quadrature_degree": degree}
        return integral.reconstruct(metadata=own | integral.metadata())

    form = ufl.Form([with_its_degree(integral) for integral in problem.F.integrals()])
    return problem.compiled(ufl.derivative(form, problem.u, ufl.TrialFunction(problem.space)))


def _estimated_degrees(form: ufl.Form) -> dict[tuple[str, str], int]:
    """For each kind of integral and region that names none, as FFCx finds them."""
    if all("quadrature_degree" in integral.metadata() for integral in form.integrals()):
        return {}
    data = ufl.algorithms.compute_form_data(
        form,
        do_apply_function_pullbacks=True,
        do_apply_integral_scaling=True,
        do_append_everywhere_integrals=False,
    )
    return {
        (group.integral_type, str(region)): int(
            np.max(integral.metadata()["estimated_polynomial_degree"])
        )
        for group in data.integral_data
        for integral in group.integrals
        for region in group.subdomain_id
        if "quadrature_degree" not in integral.metadata() and group.integral_type != "vertex"
    }
