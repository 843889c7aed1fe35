"""The vectors of a batch, the calls into C, and the pivoting solve for lanes that need one."""

from typing import Any

import numpy as np
import scipy.sparse.linalg

from ...newton.lanes import Measures
from ...newton.status import Status
from .compiler import ffi
from .model import NEEDS_PIVOTING, BatchedModel

# Enough lanes to make Python's share of a step small, few enough to stay in the processor's cache.
_ITERATE_BYTES = 2**21
_FACTOR_BYTES = 2**24


class SimdLanes:
    """`Lanes` whose vectors have the shape (groups, unknowns, lanes of a register)."""

    def __init__(self, model: BatchedModel, keeps_factors: bool, wanted: int) -> None:
        self._model, self._library, self._keeps_factors = model, model.library, keeps_factors
        self._place_of = np.argsort(model.order)
        width, size = model.lanes, model.size
        lanes = min(wanted + width - 1, _ITERATE_BYTES // (8 * size))
        if keeps_factors:
            lanes = min(lanes, _FACTOR_BYTES // (8 * model.factor_size))
        groups = max(lanes // width, 1)
        self.count, own = groups * width, groups if keeps_factors else 1
        shapes = {
            **dict.fromkeys(("x", "delta"), (groups, size)),
            **dict.fromkeys(("residual", "right", "error", "kept"), (own, size)),
            **dict.fromkeys(("point", "work"), (1, size)),
            "matrix": (own, model.struct.slot_count + 1),
            "factor": (own, model.factor_size),
            "scaled": (2, model.supernodes.largest_panel),
            "measures": (len(Measures._fields), groups),
        }
        self.vectors = {name: _aligned((*shape, width)) for name, shape in shapes.items()}
        pointers = {name: _pointer(array) for name, array in self.vectors.items()}
        batch = ffi.new("Batch *", {"groups": groups, "keeps_factors": keeps_factors, **pointers})
        self.structs = (model.struct, batch)

    def load(self, lanes: np.ndarray, fields: np.ndarray) -> None:
        group, lane = np.divmod(lanes, self._model.lanes)
        self.vectors["x"][group, :, lane] = fields.take(self._model.order, axis=1)

    def update(self, lanes: np.ndarray) -> np.ndarray:
        return self.unload(lanes, "delta")

    def unload(self, lanes: np.ndarray, name: str = "x") -> np.ndarray:
        group, lane = np.divmod(lanes, self._model.lanes)
        return self.vectors[name][group, :, lane].take(self._place_of, axis=1)

    def linearise(self, active: np.ndarray) -> Measures:
        self._library.linearise(*self.structs, _pointer(active))
        sizes = self._measures()
        for index in np.flatnonzero(active & (sizes[0] == NEEDS_PIVOTING)).tolist():
            group, lane = divmod(index, self._model.lanes)
            if not self._keeps_factors:
                self._library.assemble_group(*self.structs, group)
            sizes[:-1, index] = self._pivoted(
                "delta", self.vectors["x"][group, :, lane], group, lane
            )
        return Measures(*sizes)

    def trial(self, t: np.ndarray, corrected: bool, active: np.ndarray) -> Measures:
        self._library.trial(*self.structs, _pointer(t), corrected, _pointer(active))
        sizes = self._measures()
        for index in np.flatnonzero(active & (sizes[0] == NEEDS_PIVOTING)).tolist():
            group, lane = divmod(index, self._model.lanes)
            x, delta, kept = (self.vectors[name][group, :, lane] for name in ("x", "delta", "kept"))
            point = x + t[index] * delta + (kept if corrected else 0)
            sizes[:-1, index] = self._pivoted("error", point, group, lane)
        return Measures(*sizes)

    def keep(self, chosen: np.ndarray, accumulate: bool) -> None:
        self._library.keep(*self.structs, _pointer(chosen), accumulate)

    def advance(self, t: np.ndarray, corrected: np.ndarray, active: np.ndarray) -> None:
        self._library.advance(*self.structs, _pointer(t), _pointer(corrected), _pointer(active))

    def unsolved(self, lanes: np.ndarray) -> np.ndarray:
        return np.zeros(len(lanes))

    def balance(self, lanes: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        residual, matrix = (_aligned(self.vectors[n].shape[1:]) for n in ("residual", "matrix"))
        residuals, moves = np.empty(changes.shape), changes[:, model.order]
        rows = model.slots.astype(float)
        for row, (group, lane) in enumerate(zip(*np.divmod(lanes, model.lanes), strict=True)):
            arrays = (self.vectors["x"][group], residual, matrix)
            self._library.assemble(model.struct, *map(_pointer, arrays))
            rows.data = np.abs(matrix[model.slots.data - 1, lane])
            residuals[row], moves[row, : model.free] = np.abs(residual[:, lane]), rows @ moves[row]
        return residuals[:, self._place_of], moves[:, self._place_of]

    def _measures(self) -> np.ndarray:
        return self.vectors["measures"].reshape(-1, self.count).copy()

    def _pivoted(self, name: str, point: np.ndarray, group: int, lane: int) -> Any:
        """Redo one lane's solve with SuperLU into the vector `name`, and return its measures."""
        model, own = self._model, group if self._keeps_factors else 0
        rows = model.slots.astype(float)
        rows.data = self.vectors["matrix"][own, model.slots.data - 1, lane]
        d = self.vectors["right"][own, :, lane].copy()
        try:
            if d.any():
                lifted = d[: model.free] - rows[:, model.free :] @ d[model.free :]
                factors = scipy.sparse.linalg.splu(rows[:, : model.free].tocsc())
                d[: model.free] = factors.solve(lifted)
        except RuntimeError:
            d[:] = np.nan
        self.vectors[name][group, :, lane] = d
        weighted = model.norm @ d
        return (
            np.array(0 if np.isfinite(d).all() else Status.LINEAR_SOLVE_FAILED),
            np.sqrt(abs((d * weighted).sum())),
            (self.vectors["delta"][group, :, lane] * weighted).sum(),
            *(np.abs(vector).max() for vector in (d, point, point + d)),
        )


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    count = int(np.prod(shape))
    buffer = np.zeros(count + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + count].reshape(shape)


def _pointer(array: np.ndarray) -> Any:
    return ffi.from_buffer("bool[]" if array.dtype == bool else "double[]", array)
