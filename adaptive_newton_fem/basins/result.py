"""The outcome of a sweep."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._tables import Table, Tabular, data_frame
from ..guesses.base import Parameters
from ..newton.status import Status
from ..results.arrays import stored_catalogue
from ..results.catalogue import titled
from ..results.listing import outcome_table, solution_columns

if TYPE_CHECKING:
    from pandas import DataFrame

# Printing a sweep shows this many solutions.
_SHOWN = 10


class SweepResult(Tabular):
    """What became of each guess. Its arrays have one entry for each, in the guesses' order.

    Attributes:
        converged: Whether a solution was reached.
        status: The numbers of `Status`.
        iterations: The number of Jacobians factorised.
        mean_step: The mean step size; NaN where no step was taken.
        integral: The integral of the solution; NaN where there is none.
        solution: An index into `solutions`; −1 where there is none.
        solutions: The catalogue of distinct solutions.
        parameters: The parameters of the guesses.
        settings: What the sweep was run with.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Read the arrays of docs/format.md. Use `sweep` or `load_sweep` to get a result."""
        self._arrays = arrays
        self.settings: dict[str, Any] = json.loads(str(arrays["settings"]))
        self.status, self.iterations = arrays["status"], arrays["iterations"]
        self.mean_step, self.integral = arrays["mean_step"], arrays["integral"]
        self.solution, self.converged = arrays["solution"], self.status == Status.CONVERGED

        names = tuple(self.settings["guesses"]["parameters"])
        if "parameter_rows" in arrays:
            self.parameters = Parameters(names, None, arrays["parameter_rows"])
        else:
            self.parameters = Parameters(
                names, tuple(arrays[f"axis_{i}"] for i in range(len(names)))
            )
        self.solutions = stored_catalogue(arrays, self.settings)
        self._layout = self.solutions.layout

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return (
            f"<Sweep of {self.settings['problem']} by {self.settings['step']}: {len(self):,} "
            f"guesses, {self.converged.mean():.1%} converged, {len(self.solutions):,} solutions>"
        )

    @property
    def points(self) -> np.ndarray | None:
        """The place of each of a solution's `values`, of shape (values, 3). None for a `System`."""
        return None if self._layout is None else self._layout.points

    @property
    def seen_once(self) -> int:
        """How many solutions only one guess reached. If any, more guesses may well find others."""
        return int((self._arrays["solutions_count"] == 1).sum())

    @property
    def incomplete_hint(self) -> str:
        """A line that says why the catalogue may lack solutions; empty if nothing suggests it."""
        if not self.seen_once:
            return ""
        return (
            f"This list may be incomplete: {self.seen_once:,} of its {len(self.solutions):,} "
            "solutions came from one guess only. find_solutions looks for more."
        )

    @property
    def example(self) -> tuple[int, np.ndarray]:
        """The index and the values of a typical guess."""
        return int(self._arrays["example_index"]), self._arrays["example_guess"]

    @property
    def functionals(self) -> dict[str, np.ndarray]:
        """By name, each functional of the solution that each guess reached, or NaN."""
        columns = zip(
            self.settings["functionals"], self._arrays["solutions_functionals"].T, strict=True
        )
        return {name: np.append(values, np.nan)[self.solution] for name, values in columns}

    def to_pandas(self) -> "DataFrame":
        """One row for each guess."""
        statuses = np.array([str(Status(code)) for code in range(len(Status))])
        columns = [
            *zip(self.parameters.names, self.parameters[:].T, strict=True),
            ("status", statuses[self.status]),
            *(
                (name, self._arrays[name])
                for name in ("iterations", "mean_step", "integral", "solution")
            ),
            ("solution_name", np.array([*self.solutions.names, ""])[self.solution]),
            *self.functionals.items(),
        ]
        return data_frame(columns, index="guess")

    def _as_table(self) -> Table:
        shown, settings = self.solutions[:_SHOWN], self.settings
        title = f"{titled(settings)} by {settings['step']}: {len(self):,} guesses"
        columns = solution_columns(shown, self._layout, settings.get("parts"))
        names = [solution.name for solution in shown]
        remarks = [self.incomplete_hint] if self.seen_once else []
        return outcome_table(title, names, columns, self._arrays, settings["step"], remarks)


def parameter_arrays(parameters: Parameters) -> dict[str, np.ndarray]:
    if parameters.axes is None:
        return {"parameter_rows": parameters[:]}
    return {f"axis_{i}": axis for i, axis in enumerate(parameters.axes)}
