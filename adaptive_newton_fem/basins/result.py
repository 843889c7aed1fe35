"""The outcome of a sweep."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..guesses.base import Parameters
from ..newton.status import Status
from ..problems.layout import Layout
from .catalogue import Catalogue


class SweepResult:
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
        self._layout = None
        if layout := _section(arrays, "layout_"):
            self._layout = Layout(elements=str(layout.pop("elements")), **layout)
        self.solutions = Catalogue(_section(arrays, "solutions_"), self.settings, self._layout)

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


def parameter_arrays(parameters: Parameters) -> dict[str, np.ndarray]:
    if parameters.axes is None:
        return {"parameter_rows": parameters[:]}
    return {f"axis_{i}": axis for i, axis in enumerate(parameters.axes)}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def _section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)}
