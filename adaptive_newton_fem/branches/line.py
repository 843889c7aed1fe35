"""The values that `follow_path` gives to a user's constant."""

from collections.abc import Callable, Sequence

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike


class Line:
    """The constant's values by a real s: the value itself, or for an array the share of the way."""

    def __init__(
        self,
        constant: fem.Constant,
        to: ArrayLike,
        stops: Sequence[float],
        update: Callable[[], object] | None,
    ) -> None:
        if not isinstance(constant, fem.Constant):
            raise TypeError(
                "The parameter must be the fem.Constant that stands in the form or in the "
                f"Dirichlet data, not a {type(constant).__name__}."
            )
        self._constant, self._update = constant, update
        self._first, self._last = np.array(constant.value), np.asarray(to)
        if not _is_finite(self._last) or self._last.shape != self._first.shape:
            shape = f"array of shape {self._first.shape}" if self._first.shape else "number"
            raise ValueError(f"to must be a finite {shape}, as the constant is, not {to!r}.")
        if np.iscomplexobj(self._last) and not np.iscomplexobj(self._first):
            raise ValueError(f"to must be real, as the constant is, not {to!r}.")
        self._is_number = not (self._first.shape or self._first.imag or self._last.imag)
        if np.ndim(stops) != 1 or not _is_finite(np.asarray(stops)):
            raise ValueError(f"stops must be a list of finite numbers, not {stops!r}.")
        if len(stops) and not self._is_number:
            raise ValueError("stops need a real, scalar parameter. Write the load as λ·direction.")
        self.start, self.end = 0.0, float((self._first != self._last).any())
        if self._is_number:
            self.start, self.end = float(self._first.real), float(self._last.real)
        self.span, self.stops = abs(self.end - self.start), [*map(float, stops), self.end]

    def value(self, s: float) -> float | np.ndarray:
        return s if self._is_number else (1 - s) * self._first + s * self._last

    def set(self, s: float) -> None:
        self._constant.value = self.value(s)
        if self._update is not None:
            self._update()


def _is_finite(values: np.ndarray) -> bool:
    return values.dtype.kind in "iufc" and bool(np.isfinite(values).all())
