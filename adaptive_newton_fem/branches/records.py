"""What is kept of a branch: a few numbers for each point in memory, and its fields on disk."""

import tempfile
import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..paths.points import Point
from ..problems.layout import Layout
from ..problems.parts import Part, magnitudes

KINDS = ("", "fold", "branch", "hopf")


class Trace(NamedTuple):
    """A branch as it is sent and stored. Fields are whole, in the layout's order.

    All arrays but the last two have one row for each point.
    """

    parameter: np.ndarray
    fields: np.ndarray
    parameter_tangents: np.ndarray
    field_tangents: np.ndarray
    errors: np.ndarray  # of each component, then of the parameter
    scales: np.ndarray  # by which the follower measured those
    measures: np.ndarray  # the integral, then the functionals
    unstable: np.ndarray  # −1 where stability is not defined, or unknown
    kind: np.ndarray  # an index into KINDS
    multiplicity: np.ndarray
    frequency: np.ndarray
    turns: np.ndarray  # whether the parameter turns back
    doubt: np.ndarray  # 1 beside a change that no special point explains, 2 if stability is unknown
    ends: np.ndarray  # why it ends, at the first point and at the last
    modes: np.ndarray = np.empty((0, 0))  # a row for each special point: a mode that is critical

    def part(self, start: int, stop: int) -> "Trace":
        """These points alone, where the rest lie on other branches."""
        is_cut = [start > 0, stop < len(self.parameter)]
        ends = np.where(is_cut, "it joins another branch", self.ends)
        modes = self.modes[slice(*map(np.count_nonzero, (self.kind[:start], self.kind[:stop])))]
        return Trace._make([*(column[start:stop] for column in self[:-2]), ends, modes])


class RowStore:
    """Rows of equal length. Beyond 64 MB they move to a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**26)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count = self._width = 0

    def put(self, rows: np.ndarray) -> range:
        """Add rows, and give their numbers."""
        self._width = rows.shape[1]
        self._file.seek(0, 2)
        for row in rows:
            self._file.write(row.astype(float).tobytes())
        self._count += len(rows)
        return range(self._count - len(rows), self._count)

    def get(self, number: int) -> np.ndarray:
        self._file.seek(8 * self._width * number)
        return np.frombuffer(self._file.read(8 * self._width)).copy()


class Curve:
    """A trace whose fields have been put in a store."""

    def __init__(self, trace: Trace, store: RowStore, field_size: int) -> None:
        self._store, self.field_size = store, field_size
        self.largest = np.abs(trace.fields[:, :field_size]).max(axis=1)
        self._fields, self._tangents = store.put(trace.fields), store.put(trace.field_tangents)
        rows = store.put(trace.modes) if trace.modes.size else ()
        self._modes = dict(zip(np.flatnonzero(trace.kind).tolist(), rows, strict=False))
        self._largest_of: dict[range, np.ndarray] = {}
        nothing = np.empty(0)
        self.numbers = trace._replace(fields=nothing, field_tangents=nothing, modes=nothing)

    def __len__(self) -> int:
        return len(self._fields)

    def values(self, index: int) -> np.ndarray:
        return self._store.get(self._fields[index])

    def mode(self, index: int) -> np.ndarray | None:
        """The critical mode of a special point, unless an older release has stored it."""
        return self._store.get(self._modes[index]) if index in self._modes else None

    def point(self, index: int) -> Point:
        """With its vectors in the layout's order."""
        numbers = self.numbers
        return Point(
            np.append(self.values(index), numbers.parameter[index]),
            np.append(self._store.get(self._tangents[index]), numbers.parameter_tangents[index]),
            numbers.errors[index],
            numbers.scales[index],
            kind=KINDS[numbers.kind[index]],
        )

    def largest_of(self, layout: Layout, part: Part) -> np.ndarray:
        """At each point, the greatest length of a part of the field."""
        if part.components not in self._largest_of:
            rows = (self.values(index)[None] for index in range(len(self)))
            self._largest_of[part.components] = np.array(
                [magnitudes(layout, part, row).max() for row in rows]
            )
        return self._largest_of[part.components]

    @cached_property
    def places(self) -> np.ndarray:
        """The z of each point, in rows. It stays in memory, so it suits small problems only."""
        fields = [self.values(index) for index in range(len(self))]
        return np.column_stack([fields, self.numbers.parameter])

    def steps_across(self, s: float, margin: float = 0.0) -> np.ndarray:
        """The first point of each step that passes this value of the parameter, within errors."""
        values, errors = self.numbers.parameter, self.numbers.errors[:, -1] + margin
        low, high = values - errors, values + errors
        return np.flatnonzero(
            (np.minimum(low[:-1], low[1:]) <= s) & (np.maximum(high[:-1], high[1:]) >= s)
        )
