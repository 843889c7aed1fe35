"""The vectors of a batch, the calls into C, and the pivoting solve for lanes that need one."""

import math
from enum import IntEnum

import numpy as np
import scipy.sparse

from ..._checks import require_memory
from ...newton.lanes import Indices, Mask, Measures, Numbers, Rows
from ...newton.linear import NUDGES
from ...newton.matrices import factorised
from ...newton.status import Status
from .compiler import CHANCES, NEEDS_PIVOTING, WINDOW, Struct, aligned, ffi, pointer
from .model import BatchedModel

# Enough lanes to make Python's share of a step small. Their rows are only streamed through.
_BYTES_OF_ROWS = 2**25
_MOST_LANES = 4096
# With fewer registers than this most trials would run in half-empty ones, so take more room if need
# be, but no more than that.
_FEWEST_REGISTERS, _MOST_BYTES = 8, 2**28
_RESIDUALS = ("first_residual", "last_residual")


class Precision(IntEnum):
    """Which solves are first tried in single precision. batch.h has the same names."""

    ALL_DOUBLE = 0
    SINGLE_FAR_OFF = 1  # those of a guess whose residual is far above its first
    SINGLE_FIRST = 2


class SimdLanes:
    """`Lanes` that keep a row for each lane, and work on them a register at a time."""

    def __init__(
        self,
        model: BatchedModel,
        keeps_factors: bool,
        wanted: int,
        precision: Precision = Precision.ALL_DOUBLE,
    ) -> None:
        self._model, self._library = model, model.library
        self._place_of = np.argsort(model.order)
        is_single, length = bool(precision), _padded(model.size)
        width = model.lanes * (1 + is_single)
        rounded_length = _padded(model.factor_size // 2 + 1) if keeps_factors else 0
        lengths = {
            **dict.fromkeys(("x", "delta"), length),
            **dict.fromkeys(("residual", "error", "kept"), length if keeps_factors else 0),
            "rounded": rounded_length,
        }
        register_bytes = 8 * width * sum(lengths.values())
        fewest = min(_FEWEST_REGISTERS, _MOST_BYTES // register_bytes)
        registers = max(_BYTES_OF_ROWS // register_bytes, fewest, 1)
        self.count = width * min(registers, math.ceil(min(wanted, _MOST_LANES) / width))

        largest_front = np.diff(model.fronts.table["factor"]).max()
        scratch = {
            **dict.fromkeys(("point", "right", "d"), 2 * length),
            **dict.fromkeys(("work", "narrow_d"), length),
            **dict.fromkeys(("matrix", "narrow_matrix"), model.slots.count + 2),
            "pair_matrices": 2 * (model.slots.count + 2) * is_single,
            "factor": max(model.factor_size, 2 * rounded_length),
            "updates": model.fronts.updates_size * (1 if model.symmetric else 2),
            "window": max(WINDOW, largest_front) + 4 * width,
        }
        shapes = {name: (size, model.lanes) for name, size in scratch.items()}
        shapes |= {name: (self.count, size) for name, size in lengths.items()}
        needed = 8 * sum(map(math.prod, shapes.values()))
        require_memory("The batched engine", needed, 'Use engine="petsc".')
        self.arrays = {
            **dict(zip(shapes, aligned(*shapes.values()), strict=True)),
            **{name: np.zeros(self.count, bool) for name in ("due", "due_corrected")},
            **{name: np.zeros(self.count, np.uint8) for name in ("factors", "chances")},
            **{name: np.zeros(self.count) for name in ("due_t", "scale", *_RESIDUALS)},
        }
        for matrix in np.split(self.arrays["pair_matrices"], 2) if is_single else ():
            matrix[:-1] = model.constant_matrix[:, None]
        sizes = {"count": self.count, "length": length, "rounded_length": rounded_length}
        pointers = {name: pointer(array) for name, array in self.arrays.items()}
        self.batch = ffi.new("Batch *", sizes | pointers | {"precision": precision})
        self._x, self._delta, self._error, self._kept = (
            self.arrays[name][:, : model.size] for name in ("x", "delta", "error", "kept")
        )

    def load(self, lanes: Indices, fields: Rows) -> None:
        self._x[lanes] = fields.take(self._model.order, axis=1)
        self.arrays["due"][lanes], self.arrays["chances"][lanes] = False, CHANCES
        for name in _RESIDUALS:
            self.arrays[name][lanes] = 0

    def unload(self, lanes: Indices) -> Rows:
        self._library.catch_up(self.batch, *_listed(lanes))
        return self._x[lanes].take(self._place_of, axis=1)

    def update(self, lanes: Indices) -> Rows:
        return self._delta[lanes].take(self._place_of, axis=1)

    def linearise(self, active: Mask) -> Measures:
        lanes, model = np.flatnonzero(active), self._model
        sizes = np.empty((len(Measures._fields), lanes.size))
        if self._library.linearise(model.struct, self.batch, *_listed(lanes), pointer(sizes)):
            for place in np.flatnonzero(sizes[0] == NEEDS_PIVOTING):
                x, delta = self._x[lanes[place]], self._delta[lanes[place]]
                residual, jacobian = model.assembled(x)
                delta[:] = _pivoted(jacobian, -residual)
                sizes[:-1, place] = self._sizes(delta, x, delta)
        if lanes.size == self.count:
            return Measures(*sizes)
        table = np.zeros((len(sizes), self.count))
        table[:, lanes] = sizes
        return Measures(*table)

    def trial(self, t: Numbers, corrected: bool, lanes: Indices) -> Measures:
        model, sizes = self._model, np.empty((len(Measures._fields), lanes.size))
        asked = *_listed(lanes), pointer(t), corrected
        if self._library.trial(model.struct, self.batch, *asked, pointer(sizes)):
            for place in np.flatnonzero(sizes[0] == NEEDS_PIVOTING):
                lane = lanes[place]
                x, delta = self._x[lane], self._delta[lane]
                point = x + (t[place] * delta + (self._kept[lane] if corrected else 0))
                residual, jacobian = model.assembled(x)
                right = (1 - t[place]) * residual - model.assembled(point)[0]
                self._error[lane] = _pivoted(jacobian, right)
                sizes[:-1, place] = self._sizes(self._error[lane], point, delta)
        return Measures(*sizes)

    def keep(self, lanes: Indices, accumulate: bool) -> None:
        self._library.keep(self.batch, *_listed(lanes), accumulate)

    def advance(self, t: Numbers, corrected: Mask, active: Mask) -> None:
        for name, values in ("due", active), ("due_t", t), ("due_corrected", corrected):
            np.copyto(self.arrays[name], values, where=active)

    def unsolved(self, lanes: Indices) -> Numbers:
        return np.zeros(len(lanes))

    def balance(self, lanes: Indices, changes: Rows) -> tuple[Rows, Rows]:
        model = self._model
        residuals, moves = rows = aligned(*[(len(lanes), self.batch.length)] * 2)
        moves[:, : model.size] = changes[:, model.order]
        self._library.balance(model.struct, self.batch, *_listed(lanes), *map(pointer, rows))
        return abs(residuals[:, self._place_of]), moves[:, self._place_of]

    def _sizes(self, d: np.ndarray, point: np.ndarray, delta: np.ndarray) -> list[float]:
        """The `Measures` of one lane, but for its residual."""
        weighted = self._model.norm @ d
        return [
            0 if np.isfinite(d).all() else Status.LINEAR_SOLVE_FAILED,
            np.sqrt(abs((d * weighted).sum())),
            (delta * weighted).sum(),
            *(np.abs(vector).max() for vector in (d, point, point + d)),
        ]


def _listed(lanes: Indices) -> tuple[Struct, int]:
    return pointer(np.ascontiguousarray(lanes, np.int64)), len(lanes)


def _pivoted(free_rows: scipy.sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """Solve with SuperLU, or give NaN."""
    free, d = free_rows.shape[0], right.copy()
    if not d.any():
        return d
    matrix = free_rows[:, :free]
    for nudge in (0, *NUDGES):
        if solve := factorised(matrix + scipy.sparse.diags_array(nudge * matrix.diagonal())):
            d[:free] = solve(d[:free] - free_rows[:, free:] @ d[free:])
            return d
    return d * np.nan


def _padded(doubles: int) -> int:
    """An odd number of cache lines, so that rows do not compete for places in the cache."""
    return 8 * (-(-doubles // 8) | 1)
