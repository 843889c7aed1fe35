"""The colour and the name of each outcome in a map."""

import numpy as np

from .._tables import number
from ..newton.status import Status
from ..problems.layout import integral_scale
from ..results.listing import root_text
from ..results.solution import Solution
from .comparison import OTHER_COLOUR, Comparison

# Dark, so that no failure is taken for a solution.
_FAILURES = {
    Status.ITERATION_LIMIT: ("iteration cap reached", "#484848"),
    Status.NON_FINITE: ("overflow or NaN", "#5B3A1A"),
    Status.LINEAR_SOLVE_FAILED: ("linear solve failed (singular)", "#0B4545"),
    Status.SINGULAR_JACOBIAN: ("singular Jacobian", "#000000"),
}
_OTHER_FAILURE = "#3A3A4A"
# An outcome with a smaller share of a picture is a few specks, and is left out of its legend.
LEGEND_SHARE = 5e-4
# A legend has room for a root with this many unknowns.
_SHOWN_UNKNOWNS = 3


class Palette:
    """Outcomes are numbered: the coloured solutions, `other` for the rest, then the failures."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self.entries = comparison, comparison.coloured()
        self.other = len(self.entries)
        keys = [
            *((legend_title(entry.solution), entry.colour) for entry in self.entries),
            ("other solutions", OTHER_COLOUR),
            *(_FAILURES.get(status, (str(status), _OTHER_FAILURE)) for status in list(Status)[1:]),
        ]
        self.titles, self.colours = (list(column) for column in zip(*keys, strict=True))

    def codes(self, sweep: str) -> np.ndarray:
        """The number of each guess's outcome."""
        status, labels = self._comparison.sweeps[sweep].status, self._comparison.labels(sweep)
        return np.where(labels < 0, self.other + status, np.minimum(labels, self.other))


def legend_title(solution: Solution) -> str:
    if solution.layout is None:
        if solution.kept and len(solution.values) <= _SHOWN_UNKNOWNS:
            return f"{solution.name}  at {root_text(solution.values, 3, is_of_a_sweep=True)}"
    elif not solution.layout.component.any():
        scale = integral_scale(solution.layout, solution.largest)
        return f"{solution.name}  (∫u = {number(solution.integral, 4, scale)})"
    return solution.name
