"""The stability of a solution, for any problem."""

import numpy as np

from ..newton.verdict import TOLERANCE
from ..operators.choice import ProblemOperator
from ..operators.forms import FormOperator
from ..operators.systems import SystemOperator
from .fields import FieldStability
from .matrices import Matrices, ProblemMatrices
from .result import Spectrum, Wish
from .roots import root_spectrum


class Stability:
    """Built once for a problem, and asked at any field and any values of the parameters.

    Collective on the problem's communicator.
    """

    def __init__(self, operator: ProblemOperator | Matrices) -> None:
        self._unknowns, self._operator = operator.unknowns, operator
        source = ProblemMatrices(operator) if isinstance(operator, FormOperator) else operator
        self._of = source if isinstance(source, SystemOperator) else FieldStability(source)

    @np.errstate(all="ignore")
    def at(
        self,
        x: np.ndarray,
        count: int = 4,
        error: np.ndarray | None = None,
        counts_anyway: bool = False,
        is_leading: bool = False,
        is_regular: bool = False,
    ) -> Spectrum:
        """The spectrum at a solution.

        Args:
            x: The operator's vector.
            count: How many eigenvalues are wanted on each side of the imaginary axis. With 0,
                only the counts are, which is cheaper.
            error: That of each component. If omitted, that of a multiple root under the verdict.
            counts_anyway: Whether to count the growing modes of a unit mass, if there is neither a
                mass nor an energy.
            is_leading: Whether the `count` eigenvalues of least real part must be among them.
            is_regular: Whether Newton's map contracts the ball of the error. Then no field in it
                has a zero mode, and on a mesh only the rounding of J counts.
        """
        if error is None:
            error = 10 * TOLERANCE * self._unknowns.sizes(x)
        if isinstance(self._of, SystemOperator):
            return root_spectrum(self._of, x, error)
        tangents = self._tangents(x, error)
        wish = Wish(count, counts_anyway, is_leading, is_regular, tangents=tangents)
        return self._of.spectrum(x, error, wish)

    @np.errstate(all="ignore")
    def about_zero(self, x: np.ndarray, count: int, error: np.ndarray) -> Spectrum:
        """As `at`, for the softest modes of a regular solution: roughly, and maybe not all."""
        if isinstance(self._of, SystemOperator):
            return root_spectrum(self._of, x, error)
        return self._of.spectrum(x, error, Wish(count, True, False, True, is_near_zero=True))

    def _tangents(self, x: np.ndarray, error: np.ndarray) -> np.ndarray:
        operator = self._operator
        return (
            operator.tangents(x, error) if isinstance(operator, FormOperator) else np.empty((0, 0))
        )
