"""The ordering and the symbolic factorisation, which all guesses of a sweep share."""

from dataclasses import dataclass
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..protocol import NotBatchable

_WIDEST = 8  # factor.c has a case for each width up to this
_MOST_ENTRIES = 1_500_000
_MOST_TARGETS = 40_000_000
_TOO_LARGE = "the factors of this mesh are too large to hold one for each lane"


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order of the unknowns, and the rows under the diagonal in each column of the factor."""

    order: np.ndarray
    columns: list[np.ndarray]

    @property
    def multiplications(self) -> int:
        """The multiply-adds of one symmetric factorisation."""
        return sum(len(rows) * (len(rows) + 1) // 2 for rows in self.columns)


def best_elimination(pattern: scipy.sparse.csr_array) -> Elimination:
    """The cheapest of PETSc's orderings for a symmetric pattern."""
    indices = (part.astype(PETSc.IntType) for part in (pattern.indptr, pattern.indices))
    csr = (*indices, np.ones(pattern.nnz))
    matrix = PETSc.Mat().createAIJ(pattern.shape, csr=csr, comm=MPI.COMM_SELF)
    names = ["metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"]
    if pattern.shape[0] < 2000 or pattern.nnz < 5 * pattern.shape[0]:
        names += ["qmd", "rcm"]
    candidates = []
    for name in names:
        rows, columns = matrix.getOrdering(name)
        candidates.append(_eliminated(pattern, rows.indices.copy()))
        rows.destroy()
        columns.destroy()
    matrix.destroy()
    if not (feasible := [candidate for candidate in candidates if candidate is not None]):
        raise NotBatchable(_TOO_LARGE)
    return _postordered(min(feasible, key=lambda candidate: candidate.multiplications))


def _eliminated(pattern: scipy.sparse.csr_array, order: np.ndarray) -> Elimination | None:
    upper = scipy.sparse.triu(pattern[order][:, order], k=1, format="csr")
    starts, indices = upper.indptr.tolist(), upper.indices.tolist()
    filled = [set(indices[start:end]) for start, end in pairwise(starts)]
    columns, entries = [], 0
    for own in filled:
        rows = sorted(own)
        own.clear()
        if rows:
            filled[rows[0]].update(rows[1:])
        columns.append(np.array(rows, np.int64))
        if (entries := entries + len(rows)) > _MOST_ENTRIES:
            return None
    return Elimination(order, columns)


def _postordered(elimination: Elimination) -> Elimination:
    """The same fill with every subtree contiguous, which makes supernodes and keeps caches warm."""
    size = len(elimination.columns)
    children: list[list[int]] = [[] for _ in range(size + 1)]
    for column, rows in enumerate(elimination.columns):
        children[rows[0] if len(rows) else size].append(column)
    visited, stack = [], list(children[size])
    while stack:
        visited.append(stack.pop())
        stack += sorted(children[visited[-1]], key=lambda child: len(elimination.columns[child]))
    post = np.array(visited[::-1])
    renumbered = np.argsort(post)
    columns = [np.sort(renumbered[elimination.columns[old]]) for old in post]
    return Elimination(elimination.order[post], columns)


class Supernodes:
    """The tables that factor.c follows; batch.h describes them."""

    def __init__(self, elimination: Elimination) -> None:
        columns, size = elimination.columns, len(elimination.columns)
        firsts = [0]
        for column in range(1, size):
            previous, held = columns[column - 1], column - firsts[-1]
            # Joining a parent pads the held columns with zeros, but saves a pass over the targets.
            zeros = held * (len(columns[column]) + 1 - len(previous))
            joins = len(previous) and previous[0] == column and zeros <= len(previous)
            if not joins or held == _WIDEST:
                firsts.append(column)
        first = np.array(firsts)
        width = np.diff(first, append=size)
        rows = [columns[last] for last in first + width - 1]
        below = np.array([len(part) for part in rows])
        updates, entries = below * (below + 1) // 2, width * (width + below)
        if updates.sum() > _MOST_TARGETS:
            raise NotBatchable(_TOO_LARGE)

        # Panels lie in the order of their first use, so that each is set up just before that.
        self._node_of, nodes = np.repeat(np.arange(first.size), width), np.arange(first.size)
        first_use = nodes.copy()
        np.minimum.at(first_use, self._node_of[np.concatenate(rows)], np.repeat(nodes, below))
        by_use = np.argsort(first_use, kind="stable")
        ends = np.cumsum(entries[by_use])
        panel = ends[np.argsort(by_use)] - entries
        ready = ends[np.searchsorted(first_use[by_use], nodes, side="right") - 1]

        offsets = [np.cumsum(counts) - counts for counts in (below, updates)]
        self.table = np.stack([first, width, below, panel, *offsets, ready], axis=1)
        self.factor_size, self.largest_panel = int(entries.sum()), int(entries.max())
        self.panel_rows = np.concatenate(rows)

        # Every row of every panel, as one sorted key, with the place where that row starts.
        self._size, self._first = size, first
        panel_rows = [np.r_[f : f + w, part] for f, w, part in zip(first, width, rows, strict=True)]
        self._keys = np.concatenate([node * size + part for node, part in enumerate(panel_rows)])
        panels = zip(panel, entries, width, strict=True)
        self._row_starts = np.concatenate([np.arange(at, at + n, w) for at, n, w in panels])

        triangle_rows, triangle_columns = np.tril_indices(below.max())
        self.targets = np.concatenate(
            [
                self.place(part[triangle_rows[:count]], part[triangle_columns[:count]])
                for part, count in zip(rows, updates, strict=True)
            ]
        )

    def place(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where entries of the lower triangle lie in the factor."""
        node = self._node_of[column]
        start = self._row_starts[np.searchsorted(self._keys, node * self._size + row)]
        return (start + column - self._first[node]).astype(np.int32)
