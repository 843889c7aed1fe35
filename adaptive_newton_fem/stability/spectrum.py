"""The stability of a solution, for any problem."""

import numpy as np

from ..newton.verdict import TOLERANCE
from ..operators.choice import ProblemOperator
from ..operators.systems import SystemOperator
from .fields import FieldStability
from .result import Spectrum
from .roots import root_spectrum


class Stability:
    """Built once for a problem, and asked at any field and any values of the parameters.

    Collective on the problem's communicator.
    """

    def __init__(self, operator: ProblemOperator) -> None:
        self._unknowns = operator.unknowns
        self._of = operator if isinstance(operator, SystemOperator) else FieldStability(operator)

    @np.errstate(all="ignore")
    def at(
        self,
        x: np.ndarray,
        count: int = 4,
        error: np.ndarray | None = None,
        counts_anyway: bool = False,
    ) -> Spectrum:
        """The spectrum at a solution.

        Args:
            x: The operator's vector.
            count: How many eigenvalues are wanted on each side of the imaginary axis. With 0,
                only the counts are, which is cheaper.
            error: That of each component. If omitted, that of a multiple root under the verdict.
            counts_anyway: Whether to count the growing modes of a unit mass, if there is neither a
                mass nor an energy.
        """
        if error is None:
            error = 10 * TOLERANCE * self._unknowns.sizes(x)
        if isinstance(self._of, SystemOperator):
            return root_spectrum(self._of, x, error)
        return self._of.spectrum(x, count, error, counts_anyway or count > 0)
