"""The Jacobian's entries: their numbers, and their places in the factorisation."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from .fronts import Fronts


def coupling(dof_lists: Iterable[np.ndarray], size: int) -> scipy.sparse.csr_array:
    """The pattern in which the unknowns of each row of each list are coupled."""
    pattern = scipy.sparse.csr_array((size, size))
    for dofs in dof_lists:
        starts = np.arange(0, dofs.size + 1, dofs.shape[1])
        uses = scipy.sparse.csr_array((np.ones(dofs.size), dofs.ravel(), starts), (len(dofs), size))
        pattern += uses.T @ uses
    return pattern


def pairs(dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry of each entity's matrix."""
    return np.repeat(dofs, dofs.shape[1], axis=1), np.tile(dofs, dofs.shape[1])


def padded(
    matrix: scipy.sparse.csr_array, run: int, nothing: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts, columns and values of rows that are filled up to whole runs, on the diagonal."""
    lacking = -np.diff(matrix.indptr) % run
    rows = np.repeat(np.arange(lacking.size), lacking)
    ends = matrix.indptr[rows + 1]
    starts = matrix.indptr + np.concatenate([[0], np.cumsum(lacking)])
    return starts, np.insert(matrix.indices, ends, rows), np.insert(matrix.data, ends, nothing)


class Slots:
    """Gives each entry of the free rows a slot, in the order in which the factorisation takes them.

    Mirrored entries of a symmetric matrix share one. Two more slots follow these: a spare one that
    takes all other rows, and one that stays zero.

    Attributes:
        rows: The free rows, holding each entry's slot.
        of_factors: The slot of each entry of the factors.
        of_fronts: The first slot in each front's columns.
    """

    def __init__(self, pattern: scipy.sparse.csr_array, fronts: Fronts, symmetric: bool) -> None:
        self._size, self._free, self._symmetric = pattern.shape[1], fronts.order.size, symmetric
        self.rows = pattern[: self._free].sorted_indices()
        entries = self.rows.tocoo()
        self._keys, self.rows.data = np.unique(
            self._key(entries.row.astype(np.int64), entries.col), return_inverse=True
        )
        self.count = self._keys.size
        position, upper = np.divmod(self._keys[self._keys < 2 * self._size**2], 2)
        column, row = np.divmod(position, self._size)
        self.of_factors = np.full(
            (1 if symmetric else 2, fronts.factor_size), self.count + 1, np.intc
        )
        self.of_factors[upper, fronts.in_factor(row, column)] = np.arange(row.size)
        self.of_fronts = np.searchsorted(column, fronts.table["first"])

    def of(self, dofs: np.ndarray, halved: bool) -> np.ndarray:
        """The slots of each entity's matrix, or if `halved` of its lower triangle."""
        row, column = pairs(dofs)
        if halved:
            lower = np.tri(dofs.shape[1], dtype=bool).ravel()
            row, column = np.sort([row[:, lower], column[:, lower]], axis=0)
        left_out = (row >= self._free) | (self._symmetric & (row > column))
        return np.where(left_out, self.count, np.searchsorted(self._keys, self._key(row, column)))

    def matrix(self, values: np.ndarray) -> scipy.sparse.csr_array:
        """The free rows, from the value of each slot."""
        rows = self.rows
        return scipy.sparse.csr_array((values[rows.data], rows.indices, rows.indptr), rows.shape)

    def _key(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        low, high = np.minimum(row, column), np.maximum(row, column)
        upper = (row < column) & (not self._symmetric)
        # Couplings to prescribed values come last.
        return 2 * ((low + (high >= self._free) * self._size) * self._size + high) + upper
