"""What a search found, and how far its list can be trusted."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._tables import MOST_ROWS, Table, Tabular, number
from ..results.arrays import stored_catalogue
from ..results.catalogue import titled
from ..results.listing import copy_columns, solution_columns
from ..results.solution import Solution

if TYPE_CHECKING:
    from pandas import DataFrame


class SearchResult(Tabular):
    """The result of `find_solutions`. Printing it shows the table, and the evidence below it.

    Attributes:
        solutions: The catalogue, by rising index. A solution's `count` says how many guesses
            reached it, and its `first_guess` how many were tried before the first that did.
        groups: The solutions again, with the copies under a symmetry, or the points of one
            continuous family, in one list.
        exhausted: False if the search stopped while it was still finding new solutions. True is
            evidence that the list is complete, and no proof.
        tried: How many guesses were tried.
        settings: The problem and the request, for people.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Read the arrays of result.npz. Use `find_solutions` or `load_solutions` to get one."""
        self.settings: dict[str, Any] = json.loads(str(arrays["settings"]))
        self._summary: dict[str, Any] = json.loads(str(arrays["summary"]))
        self.exhausted: bool = self._summary["exhausted"]
        self.tried: int = self._summary["tried"]
        self.solutions = solutions = stored_catalogue(arrays, self.settings)
        group = arrays["group"]
        members: dict[int, list[Solution]] = {}
        for label, solution in zip(group.tolist(), solutions, strict=True):
            members.setdefault(label, []).append(solution)
        self.groups = list(members.values())
        self._group = np.array([list(members).index(label) for label in group.tolist()], int)

    def __repr__(self) -> str:
        state = "exhausted" if self.exhausted else "not exhausted"
        solutions = _counted(len(self.solutions), "solution")
        return f"<SearchResult: {solutions} from {self.tried:,} guesses, {state}>"

    @property
    def seen_once(self) -> int:
        """How many groups only one guess reached. If any did, there are likely more to find."""
        return sum(sum(s.count for s in group) == 1 for group in self.groups)

    @property
    def index_sum(self) -> int | None:
        """The sum of (−1)^index, or None if a solution has a zero mode or no index.

        For a complete list it is the problem's degree, which is 1 for a coercive energy.
        """
        indices = [None if s.zero_modes else s.unstable for s in self.solutions]
        return None if None in indices else sum((-1) ** (index or 0) for index in indices)

    def to_pandas(self) -> "DataFrame":
        """The catalogue's table, and the number of each solution's group."""
        frame = self.solutions.to_pandas()
        frame.insert(1, "group", self._group, allow_duplicates=True)
        return frame

    def _as_table(self) -> Table:
        count, groups = len(self.solutions), len(self.groups)
        title = f"{titled(self.settings)}: {_counted(count, 'solution')}"
        if groups < count:
            title += f" in {_counted(groups, 'group')}"
        # Where not all fit, the copies are the first to go.
        shown = list(self.solutions) if count <= MOST_ROWS else [g[0] for g in self.groups]
        hidden, shown = len(shown) - MOST_ROWS, shown[:MOST_ROWS]
        columns = solution_columns(shown, self.solutions.layout, self.settings.get("parts"))
        group_of = {s.name: group for group in self.groups for s in group}
        if count > MOST_ROWS:
            columns.append(("copies", [str(len(group_of[s.name])) for s in shown]))
        else:
            columns += copy_columns(shown, self.groups)
        columns.append(("seen", [f"{s.count:,}" for s in shown]))
        rows = [[s.name, *(cells[row] for _, cells in columns)] for row, s in enumerate(shown)]
        remarks = [f"{_counted(hidden, 'more group')}; to_pandas() has all."] * (hidden > 0)
        return Table(
            title, ["solution", *(n for n, _ in columns)], rows, remarks + self._evidence()
        )

    def _evidence(self) -> list[str]:
        summary, lines = self._summary, []
        if summary["rejected"]:
            lines.append(
                f"Not listed: {_counted(summary['rejected'], 'end point')} that failed the "
                "test of a solution. That needs no action."
            )
        if not self.solutions:
            return [
                f"No solution was found from {self.tried:,} guesses. There may be none, but that "
                "is no proof.",
                *lines,
                "If you expect one, pass guesses=, or follow it from an easier value of a "
                "parameter with follow_branches.",
            ]
        lines.insert(
            0,
            f"{self.tried:,} guesses were tried, and {summary['converged']:,} converged. The last "
            f"new solution came from guess {summary['last_new']:,}. "
            f"Seen only once: {self.seen_once}.",
        )
        if any(solution.zero_modes for solution in self.solutions):
            lines.append(_ONE_MEMBER if self.settings.get("has_symmetry") else _FEW_POINTS)
        # Solutions outside an admissible set count towards the degree too.
        if self.index_sum is not None and not self.settings.get("has_admissible"):
            degree = _DEGREES.get(self.index_sum, "")
            lines.append(f"The sum of (−1)^index is {number(self.index_sum)}{degree}.")
        return [*lines, _EXHAUSTED if self.exhausted else _CUT_SHORT]


_ONE_MEMBER = "A solution that can slide or turn has a zero mode for each way, and is listed once."
_FEW_POINTS = (
    "A solution with a zero mode is a bifurcation point, or lies on a continuous family, of which "
    "a few points are listed."
)
_DEGREES = {
    0: ", as for a complete list where all solutions vanish in folds",
    1: ", as for a complete list under a coercive energy",
}
_EXHAUSTED = "Further guesses found nothing new. That is evidence that these are all, and no proof."
_CUT_SHORT = "The search stopped while still finding new solutions. Raise effort to go on."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
