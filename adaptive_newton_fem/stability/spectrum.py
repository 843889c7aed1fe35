"""The stability of a solution, for any problem."""

import numpy as np

from ..problems.algebraic import DiscreteSystem
from ..problems.discrete import DiscreteProblem
from .fields import FieldStability
from .result import Spectrum
from .roots import root_spectrum

__all__ = ["Spectrum", "Stability"]


class Stability:
    """Built once for a problem, and asked at any field and any values of the parameters.

    Collective on the problem's communicator.
    """

    def __init__(self, problem: DiscreteProblem | DiscreteSystem) -> None:
        self._problem = problem if isinstance(problem, DiscreteSystem) else FieldStability(problem)

    def at(self, values: np.ndarray, count: int = 4, modes: bool = False) -> Spectrum:
        """The spectrum at a solution.

        Args:
            values: The solution.
            count: How many eigenvalues are wanted on each side of the imaginary axis. With 0,
                only the counts are, which is cheaper.
            modes: Whether to keep the modes.
        """
        if isinstance(self._problem, DiscreteSystem):
            spectrum = root_spectrum(self._problem, values)
        else:
            spectrum = self._problem.spectrum(values, count)
        return spectrum if modes else spectrum._replace(modes=None)
