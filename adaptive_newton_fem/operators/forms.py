"""The operator of a `Problem`, on the degrees of freedom that this rank owns."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc

from ..numerics.sparse import Factors, Matrix, SparseJacobian
from ..numerics.unknowns import Unknowns
from ..problems.discrete import DiscreteProblem


class FormOperator:
    """Prescribed values are unknowns too, with the equation x = g. Every method is collective."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self.problem, dofmap = problem, problem.space.dofmap
        self._places = problem.positions[: dofmap.index_map.size_local * dofmap.index_map_bs]
        component = problem.layout.component
        count = int(component.max()) + 1
        self.unknowns = Unknowns(component[self._places], count, self._places, problem.comm)
        self.held = np.flatnonzero(~np.isnan(problem.prescribed[self._places]))
        self._vector = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._matrices: dict[fem.Form, Matrix] = {}
        self._factors = Factors(problem.symmetric)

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
        matrix = self.matrix(self.problem.jacobian, x).without(self.held, 1.0)
        return SparseJacobian(matrix, self._factors)

    def matrix(self, form: fem.Form, x: np.ndarray) -> Matrix:
        """A bilinear form at x, with no conditions applied."""
        self._assign(x, x[self.held])
        if form not in self._matrices:
            self._matrices[form] = Matrix(petsc.assemble_matrix(form))
            self._matrices[form].mat.assemble()
        mat = self._matrices[form].mat.duplicate()
        petsc.assemble_matrix(mat, form)
        mat.assemble()
        return Matrix(mat)

    def _prescribed(self) -> np.ndarray:
        return self.problem.prescribed[self._places[self.held]]

    def _assign(self, x: np.ndarray, held_values: np.ndarray) -> None:
        vector = self.problem.u.x
        vector.array[: x.size] = x
        vector.array[self.held] = held_values
        vector.scatter_forward()
