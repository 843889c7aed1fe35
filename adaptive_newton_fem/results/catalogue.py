"""The distinct solutions of a result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._tables import MOST_ROWS, Table, Tabular, data_frame, number
from ..problems.layout import Layout
from .fingerprints import groups
from .listing import solution_columns
from .solution import Solution

if TYPE_CHECKING:
    from pandas import DataFrame

COUNTS = ("morse_index", "unstable", "zero_modes")


class Catalogue(Tabular, Sequence[Solution]):
    """The solutions: known ones first, then the rest by falling count. Index by number or name."""

    def __init__(
        self, table: Mapping[str, np.ndarray], settings: Mapping[str, Any], layout: Layout | None
    ) -> None:
        self.settings, self.layout = settings, layout
        # Older sweeps stored the Morse index alone.
        unknown = np.full(len(table["known"]), -1, np.int32)
        self._table = {"unstable": table["morse_index"], "zero_modes": unknown, **table}
        self._known_names, self._functional_names = settings["known"], settings["functionals"]
        self._known_count = int((table["known"] >= 0).sum())

    def __len__(self) -> int:
        return len(self._table["known"])

    def __repr__(self) -> str:
        names = [solution.name for solution in self[:6]] + ["…"] * (len(self) > 6)
        return f"<{len(self)} solutions: {', '.join(names)}>"

    @overload
    def __getitem__(self, index: int | str) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | str | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if isinstance(index, str):
            if index not in (names := self.names):
                raise KeyError(f"No guess led to {index!r}. There are {self!r}.")
            index = names.index(index)
        index, table = range(len(self))[index], self._table
        row = table["field_row"][index]
        morse, unstable, zero_modes = (
            None if table[name][index] < 0 else int(table[name][index]) for name in COUNTS
        )
        return Solution(
            self._name(index),
            float(table["integral"][index]),
            abs(float(table["fingerprint"][index, -1])),
            int(table["count"][index]),
            int(table["first_guess"][index]),
            morse,
            dict(zip(self._functional_names, table["functionals"][index].tolist(), strict=True)),
            table["fields"][row] if row >= 0 else None,
            self.layout,
            self.settings,
            unstable,
            zero_modes,
        )

    @property
    def names(self) -> list[str]:
        """The name of each solution."""
        return [self._name(index) for index in range(len(self))]

    def to_pandas(self) -> "DataFrame":
        """One row for each solution."""
        solutions = self[:]
        names = ("name", "integral", "largest", *COUNTS, "count")
        columns = [(name, [getattr(solution, name) for solution in solutions]) for name in names]
        columns += zip(self._functional_names, self._table["functionals"].T, strict=True)
        if self.layout is None:
            columns += [
                (
                    f"x{i}",
                    [solution.values[i] if solution.kept else np.nan for solution in solutions],
                )
                for i in range(self.settings["unknowns"])
            ]
        return data_frame(columns, index="solution")

    def _as_table(self) -> Table:
        shown = self[:MOST_ROWS]
        columns = solution_columns(shown, self.layout, self.settings.get("parts"))
        rows = [[s.name, *(cells[i] for _, cells in columns)] for i, s in enumerate(shown)]
        rest = len(self) - len(shown)
        return Table(
            f"{titled(self.settings)}: {len(self):,} solution{'s' * (len(self) != 1)}",
            ["solution", *(name for name, _ in columns)],
            rows,
            [f"{rest:,} more are in to_pandas()."] if rest else [],
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """The table from which the catalogue can be made again, as in docs/format.md."""
        return dict(self._table)

    def _name(self, index: int) -> str:
        if index < self._known_count:
            return self._known_names[self._table["known"][index]]
        return f"s{index - self._known_count + 1}"


def titled(settings: Mapping[str, Any]) -> str:
    """The problem's name, with the values of its parameters."""
    values = [f"{name} = {number(value)}" for name, value in settings.get("values", {}).items()]
    return f"{settings['problem']} at {', '.join(values)}" if values else settings["problem"]


def relabelled(labels: np.ndarray, new_labels: np.ndarray) -> np.ndarray:
    """Look the labels up in `new_labels`, where −1 stays −1."""
    return np.append(new_labels, -1).astype(np.int32)[labels]


def common_labels(catalogues: Sequence[Catalogue]) -> list[np.ndarray]:
    """For each catalogue, numbers for its solutions that are the same for the same solution."""
    group, _ = groups(np.concatenate([part._table["fingerprint"] for part in catalogues]))
    return np.split(group, np.cumsum([len(part) for part in catalogues])[:-1])
