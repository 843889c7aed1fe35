"""What is kept of a branch: a few numbers for each point in memory, and its fields on disk."""

import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from ..basins.fingerprints import fingerprints
from ..paths.protocol import Pair, Point

KINDS = ("", "fold", "branch", "hopf")
_BYTES_IN_MEMORY = 2**26  # beyond these, a diagram's fields move to a temporary file


class Trace(NamedTuple):
    """A branch as it is sent and stored. Most arrays have one row for each point."""

    parameter: np.ndarray
    fields: np.ndarray
    parameter_tangents: np.ndarray
    field_tangents: np.ndarray
    measures: np.ndarray  # the integral, then the functionals
    unstable: np.ndarray  # −1 where stability is not defined
    kind: np.ndarray  # an index into KINDS
    multiplicity: np.ndarray
    frequency: np.ndarray
    turns: np.ndarray  # whether the parameter turns back
    size: np.ndarray  # one number: the norm by which changes of the field were measured
    ends: np.ndarray  # why it ends, at the first point and at the last

    def part(self, start: int, stop: int) -> "Trace":
        """These points alone, where the rest lie on other branches."""
        is_cut = [start > 0, stop < len(self.parameter)]
        ends = np.where(is_cut, "it joins another branch", self.ends)
        return Trace._make([*(column[start:stop] for column in self[:-2]), self.size, ends])


class Shelf:
    """Rows of equal length, of which only a bounded number stay in memory."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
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
    """A trace whose fields have been put on a shelf."""

    def __init__(self, trace: Trace, shelf: Shelf) -> None:
        self._shelf = shelf
        self._fields, self._tangents = shelf.put(trace.fields), shelf.put(trace.field_tangents)
        self.prints, self.size = fingerprints(trace.fields), float(trace.size)
        self.extent = float(np.ptp(trace.fields, axis=0).max())
        self.numbers = trace._replace(fields=np.empty(0), field_tangents=np.empty(0))

    def values(self, index: int) -> np.ndarray:
        return self._shelf.get(self._fields[index])

    def point(self, index: int) -> Point[np.ndarray]:
        numbers = self.numbers
        tangent = Pair(self._shelf.get(self._tangents[index]), numbers.parameter_tangents[index])
        s, is_fold = float(numbers.parameter[index]), bool(numbers.turns[index])
        return Point(self.values(index), s, tangent, is_fold)

    def steps_across(self, s: float, margin: float = 0.0) -> np.ndarray:
        """The first point of each step that passes this value of the parameter."""
        first, last = self.numbers.parameter[:-1], self.numbers.parameter[1:]
        return np.flatnonzero(
            (np.minimum(first, last) <= s + margin) & (np.maximum(first, last) >= s - margin)
        )
