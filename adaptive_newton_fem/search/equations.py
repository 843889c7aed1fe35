"""A built problem or system, as plain arrays of its values."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.sparse
from dolfinx import fem

from ..newton.components import Components
from ..problems.algebraic import DiscreteSystem
from ..problems.building import Discrete
from ..problems.discrete import DiscreteProblem


class Equations:
    """The equations of the free values, on this rank alone. A System's unknowns are components."""

    def __init__(self, problem: Discrete) -> None:
        self.problem, self.layout, self.size = problem, problem.layout, problem.size
        if isinstance(problem, DiscreteProblem):
            self.prescribed, self.component = problem.prescribed, problem.layout.component
        else:
            self.prescribed, self.component = np.full(self.size, np.nan), np.arange(self.size)
        self.free, self.components = np.isnan(self.prescribed), Components(self.component)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Zero where the value is prescribed."""
        if isinstance(problem := self.problem, DiscreteSystem):
            return problem.residual(values[:, None])[:, 0]
        problem.assign(values)
        return np.where(self.free, problem.gather(fem.assemble_vector(problem.residual).array), 0)

    def jacobian(self, values: np.ndarray) -> scipy.sparse.csr_array:
        """With the rows and columns of all values."""
        if isinstance(problem := self.problem, DiscreteSystem):
            return scipy.sparse.csr_array(problem.jacobian(values[:, None])[:, :, 0])
        problem.assign(values)
        return problem.matrix(problem.jacobian)

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """The largest absolute value of each component."""
        return self.components.largest(values[None])[0]
