"""The matrices that decide stability on a mesh, and those of a `Problem`."""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl

from ..numerics.sparse import Factors, Matrix
from ..numerics.unknowns import Unknowns
from ..operators.forms import FormOperator


class Matrices(Protocol):
    """They have no conditions applied. Every method is collective."""

    unknowns: Unknowns
    held: np.ndarray  # the entries that Dirichlet conditions prescribe
    prefix: str  # of the user's options for the linear solver, if there may be any

    def gram(self) -> Matrix:
        """The L² product."""

    def jacobian(self, x: np.ndarray) -> Matrix: ...

    def factors_of(self, jacobian: Matrix) -> Factors | None:
        """With the conditions applied, if a solve has left them."""

    def mass(self, x: np.ndarray) -> Matrix | None: ...

    def samples(self) -> list[np.ndarray]:
        """Smooth fields of several sizes."""

    def is_symmetric(self, is_so_here: Callable[[], bool]) -> bool:
        """Whether the Jacobian counts as symmetric, given a test of the one in hand."""


class ProblemMatrices:
    prefix = ""

    def __init__(self, operator: FormOperator) -> None:
        self._operator, self._problem = operator, operator.problem
        self.unknowns, self.held, mass = operator.unknowns, operator.held, operator.problem.mass
        self._mass = None if mass is None else operator.problem.compiled(mass)
        plain = ufl.Form([]) if mass is None else ufl.algorithms.expand_derivatives(mass)
        self._mass_varies = bool(plain.coefficients() or plain.constants())
        self._last_mass: Matrix | None = None

    def gram(self) -> Matrix:
        space, zero = self._problem.space, np.zeros(self.unknowns.labels.size)
        product = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
        return self._operator.matrix(self._problem.compiled(product), zero)

    def jacobian(self, x: np.ndarray) -> Matrix:
        return self._operator.matrix(self._operator.jacobian_form, x)

    def factors_of(self, jacobian: Matrix) -> Factors | None:
        return self._operator.factors_of(jacobian)

    def mass(self, x: np.ndarray) -> Matrix | None:
        if self._mass is not None and (self._mass_varies or self._last_mass is None):
            self._last_mass = self._operator.matrix(self._mass, x)
        return self._last_mass

    def samples(self) -> list[np.ndarray]:
        return [self._operator.owned(values) for values in self._problem.sample_fields()[::3]]

    def is_symmetric(self, is_so_here: Callable[[], bool]) -> bool:
        """A Morse index needs an energy, so symmetry at one field is not enough."""
        problem = self._problem
        return problem.symmetric or bool(
            problem.values and is_so_here() and problem.is_symmetric_now()
        )
