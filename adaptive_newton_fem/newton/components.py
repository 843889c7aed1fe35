"""The components of an unknown, which may differ in size by more than any one norm can see."""

from collections.abc import Callable

import numpy as np

from .lanes import Rows


class Components:
    """Says for each entry of a vector which of `count` components it belongs to."""

    def __init__(
        self,
        labels: np.ndarray,
        count: int | None = None,
        over_ranks: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        """For a distributed vector, `over_ranks` gives the maxima over all ranks."""
        self.labels, self._over_ranks = labels, over_ranks
        self.count = int(labels.max()) + 1 if count is None else count
        self._order = np.argsort(labels, kind="stable")
        self._present, self._starts = np.unique(labels[self._order], return_index=True)

    def largest(self, rows: Rows) -> np.ndarray:
        """For each row, the maximum norm of each component."""
        sizes = np.zeros((len(rows), self.count))
        if self.count == 1:
            sizes[:, 0] = np.abs(rows).max(axis=1, initial=0)
        elif self.labels.size:
            ordered = np.abs(rows).take(self._order, axis=1)
            sizes[:, self._present] = np.maximum.reduceat(ordered, self._starts, axis=1)
        return self._over_ranks(sizes)
