"""What `refine` gives back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._tables import Table, Tabular, data_frame, digits_that_hold, number
from ..problems.layout import Layout

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from pandas import DataFrame


class MeshRow(NamedTuple):
    """What one mesh gave."""

    cells: int
    unknowns: int
    value: float
    error: float
    newton_steps: int


@dataclass(frozen=True, eq=False, repr=False)
class Refinement(Tabular):
    """The PDE's own value of one number. It prints as a table of the meshes.

    Attributes:
        title: What was refined, such as "fold of Bratu".
        measure: The number's name.
        value: The best value.
        error: An estimate of its absolute error. It is infinite if the PDE has no such solution.
        converged: Whether the solution is the PDE's, and the error within the tolerance.
        reason: A sentence on why it has ended.
        notes: Sentences on what else bears on the value.
        meshes: For each mesh its `cells`, `unknowns`, `value`, `error` and `newton_steps`.
        parameters: All of them on the last mesh, by name.
        scalars: The problem's unknown numbers there.
        layout: The last mesh and its space.
        values: The field there, in the layout's order.
    """

    title: str
    measure: str
    value: float
    error: float
    converged: bool
    reason: str
    notes: list[str]
    meshes: list[MeshRow]
    parameters: dict[str, float]
    scalars: dict[str, float]
    layout: Layout
    values: np.ndarray = field(repr=False)

    @property
    def unknowns(self) -> int:
        """On the last mesh."""
        return self.meshes[-1].unknowns

    def function(self) -> "Function":
        """The solution on the last mesh. Each rank gets the whole of it."""
        return self.layout.function(self.values)

    def to_pandas(self) -> "DataFrame":
        """One row for each mesh."""
        return data_frame(
            list(zip(MeshRow._fields, zip(*self.meshes, strict=True), strict=True)), "mesh"
        )

    def __repr__(self) -> str:
        return f"<Refinement: {self._headline()}>"

    def _headline(self) -> str:
        if self.error == np.inf:
            return f"{self.title}: no value for the PDE"
        value = f"{self.measure} = {shown(self.value, self.error)} ± {number(self.error, 2)}"
        return f"{self.title}: {value}{', not converged' * (not self.converged)}"

    def _as_table(self) -> Table:
        rows = [
            [
                str(i),
                f"{cells:,}",
                f"{unknowns:,}",
                shown(value, error),
                shown_error(error),
                str(steps),
            ]
            for i, (cells, unknowns, value, error, steps) in enumerate(self.meshes)
        ]
        header = ["mesh", "cells", "unknowns", self.measure, "error", "Newton steps"]
        return Table(self._headline(), header, rows, [self.reason, *self.notes])


def shown(value: float, error: float) -> str:
    """With the digits of its error, which stands beside it."""
    return digits_that_hold(value, error / 100, 15) if error < np.inf else number(value)


def shown_error(error: float) -> str:
    return number(error, 2) if error < np.inf else "unknown"
