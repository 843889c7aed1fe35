"""Calling a `System`'s function for many guesses, each of which must get its own answer."""

from collections.abc import Callable

import numpy as np

from .._hashing import scattered

# Two values agree if a change of x by this share moves them further than they lie apart.
_NUDGE = 1e-9
# They also agree if they differ by this share of the values' usual size.
_ROUNDING = 1e-13


class Batched:
    """Passes all guesses at once, for as long as that gives what one guess alone would get.

    A function that reduces over its whole argument, as `np.mean(x)` does, or that takes only a
    single point, is called for each guess in turn from the moment that this shows.
    """

    def __init__(self, name: str, function: Callable[[np.ndarray], np.ndarray]) -> None:
        """`function` maps (size, *rest) to an array that ends in the axes `rest`, or raises."""
        self._name, self._function = name, function
        self._each: Callable[[np.ndarray], np.ndarray] | None = None
        self._calls = 0

    def __call__(self, x: np.ndarray, checked: bool = True) -> np.ndarray:
        if self._each is None:
            try:
                values = self._together(x)
            except Exception as error:
                return self._point_by_point(x, error)
            if not checked or (mixed := self._mixed_up(x, values)) is None:
                return values
            self._require_one_meaning(mixed)
            self._each = self._column
        elif checked and x.size and self._each == self._column:
            # The two meanings may have agreed at the points so far.
            self._calls += 1
            self._require_one_meaning(x[:, self._calls * 7919 % x.shape[1]])
        return np.stack([self._each(point) for point in x.T], axis=-1)

    def _together(self, x: np.ndarray) -> np.ndarray:
        # With one guess, or as many as unknowns, a vector would broadcast along the wrong axis.
        size, count = x.shape
        if count not in (1, size):
            return self._function(x)
        width = next(width for width in (count + 1, count + 2) if width != size)
        return self._function(x[:, np.arange(width) % count])[..., :count]

    def _mixed_up(self, x: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """A guess whose value is not its own: the smallest is tried, and one other in turn."""
        self._calls += 1
        if not x.size:
            return None
        smallest = int(np.nan_to_num(np.abs(x).max(axis=0), nan=np.inf).argmin())
        for index in {smallest, self._calls * 7919 % x.shape[1]}:
            if not self._agree(x[:, index], values[..., index], values):
                return x[:, index]
        return None

    def _agree(self, point: np.ndarray, value: np.ndarray, usual: np.ndarray) -> bool:
        alone = self._column(point)
        if (alone == value).all():
            return True
        if not np.isfinite(alone).all():
            return not np.isfinite(value).all()
        nudged = self._column(point * (1 + _NUDGE * scattered(np.arange(point.size), stream=1)))
        noise = np.abs(nudged - alone).max() + _ROUNDING * np.median(np.abs(np.nan_to_num(usual)))
        return bool(np.abs(alone - value).max() <= noise)

    def _require_one_meaning(self, point: np.ndarray) -> None:
        try:
            flat = self._function(point.copy())
            agrees = self._agree(point, flat, flat)
        except Exception:
            return
        if not agrees:
            raise ValueError(
                f"{self._name} mixes the guesses, which are the columns of x. Let sums, sorts "
                "and the like run over the unknowns, with axis=0."
            )

    def _point_by_point(self, x: np.ndarray, error: Exception) -> np.ndarray:
        try:
            values = np.stack([self._function(point.copy()) for point in x.T], axis=-1)
        except Exception:
            raise error from None
        self._each = lambda point: self._function(point.copy())
        return values

    def _column(self, point: np.ndarray) -> np.ndarray:
        return self._function(point[:, None].copy())[..., 0]
