"""The order of elimination, which all guesses share, since the lanes cannot pivot."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Self

from mpi4py import MPI

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from petsc4py import PETSc

from ..protocol import NotBatchable

# A factor of this many entries takes 256 MB for eight lanes.
MOST_ENTRIES = 4_000_000
# Above this many unknowns minimum degree is not worth trying.
_DISSECTION_WINS = 30_000
# With fewer entries in a row, the mesh is a line, where a banded order has no fill.
_LINE_ENTRIES = 5
# A diagonal entry this small beside its row is no pivot until its neighbours have added to it.
_WEAK_DIAGONAL = 1e-6
# The shares of its coupling that a multiplier waits for. Half adds little fill, and suits
# continuous pressures; all of it suits every problem that is inf-sup stable.
_WAITS = (0.5, 1 - 1e-12)
# A pivot this small beside the terms that it is the sum of is mostly rounding error.
_LOST_PIVOT = 1e-9


@dataclass(frozen=True)
class Pattern:
    """A symmetric pattern, as bytes so that what is derived from it can be cached."""

    starts: bytes
    columns: bytes

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> Self:
        matrix = matrix.sorted_indices()
        return cls(_as_bytes(matrix.indptr), _as_bytes(matrix.indices))

    def matrix(self) -> scipy.sparse.csr_array:
        starts, columns = (np.frombuffer(part, np.intc) for part in (self.starts, self.columns))
        return scipy.sparse.csr_array((np.ones(columns.size), columns, starts), copy=True)

    def later_neighbours(self, order: np.ndarray) -> tuple[list[int], list[int]]:
        """Compressed rows: for each place in the order, the later ones that it is coupled to."""
        upper = scipy.sparse.triu(self.matrix()[order][:, order], k=1, format="csr")
        return upper.indptr.tolist(), upper.indices.tolist()


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order of the unknowns, and its tree."""

    pattern: Pattern
    order: np.ndarray
    parents: list[int]  # −1 for a root
    below: list[int]  # the entries under the diagonal in each column of the factor

    @property
    def multiplications(self) -> int:
        """The multiply-adds of one symmetric factorisation."""
        return sum(count * (count + 1) // 2 for count in self.below)


def best_elimination(pattern: Pattern, sample: scipy.sparse.csr_array) -> Elimination:
    """A cheap order in which a Jacobian like `sample` needs no pivoting."""
    orders = _fill_reducing_orders(pattern)
    diagonal = np.abs(sample.diagonal())
    weak = diagonal <= _WEAK_DIAGONAL * abs(sample).max(axis=1).toarray().ravel()
    for share in _WAITS if weak.any() else ():
        delayed = (_with_multipliers_delayed(order, sample, weak, share) for order in orders)
        best = _least_work(pattern, *map(_as_bytes, delayed))
        if _is_stable(sample[best.order][:, best.order]):
            return best
    if not diagonal.all():
        raise NotBatchable(
            "the Jacobian needs pivoting or is singular (if a pressure's constant is free, pin it)"
        )
    return _least_work(pattern, *map(_as_bytes, orders))


def _as_bytes(indices: np.ndarray) -> bytes:
    return indices.astype(np.intc).tobytes()


@lru_cache(maxsize=2)
def _fill_reducing_orders(pattern: Pattern) -> list[np.ndarray]:
    ones = pattern.matrix()
    banded = scipy.sparse.csgraph.reverse_cuthill_mckee(ones, symmetric_mode=True)
    if ones.nnz < _LINE_ENTRIES * banded.size:
        return [banded, _minimum_degree(ones, banded)]
    if banded.size < _DISSECTION_WINS:
        return [_dissected(ones), _minimum_degree(ones, banded)]
    return [_dissected(ones)]


def _dissected(ones: scipy.sparse.csr_array) -> np.ndarray:
    csr = (ones.indptr.astype(PETSc.IntType), ones.indices.astype(PETSc.IntType), ones.data)
    matrix = PETSc.Mat().createAIJ(ones.shape, csr=csr, comm=MPI.COMM_SELF)
    rows, columns = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    order: np.ndarray = rows.indices.copy()
    for made in (rows, columns, matrix):
        made.destroy()
    return order


def _minimum_degree(ones: scipy.sparse.csr_array, banded: np.ndarray) -> np.ndarray:
    """Ties go by the banded order, which saves a sixth of the work on regular meshes."""
    dominant = ones[banded][:, banded] + banded.size * scipy.sparse.eye_array(banded.size)
    # SciPy offers this order only with a factorisation, so let that drop every entry.
    factors = scipy.sparse.linalg.spilu(dominant.tocsc(), drop_tol=1, permc_spec="MMD_AT_PLUS_A")
    return banded[np.argsort(factors.perm_c)]


@lru_cache(maxsize=2)
def _least_work(pattern: Pattern, *orders: bytes) -> Elimination:
    candidates = [_eliminated(pattern, np.frombuffer(order, np.intc)) for order in orders]
    if not (feasible := [candidate for candidate in candidates if candidate is not None]):
        raise NotBatchable(f"the factors of this mesh have over {MOST_ENTRIES:,} entries")
    return min(feasible, key=lambda candidate: candidate.multiplications)


def _eliminated(pattern: Pattern, order: np.ndarray) -> Elimination | None:
    """The tree of an order, or None if its factor is too large."""
    filled: dict[int, set[int]] = {}
    parents, below, entries = [], [], 0
    starts, neighbours = pattern.later_neighbours(order)
    for column, (start, end) in enumerate(pairwise(starts)):
        rows = filled.pop(column, None) or set()
        rows.discard(column)
        rows.update(neighbours[start:end])
        parents.append(parent := min(rows) if rows else -1)
        below.append(count := len(rows))
        if (entries := entries + count) > MOST_ENTRIES:
            return None
        if parent in filled:
            filled[parent] |= rows
        else:
            filled[parent] = rows
    return Elimination(pattern, order, parents, below)


def _with_multipliers_delayed(
    order: np.ndarray, sample: scipy.sparse.csr_array, weak: np.ndarray, share: float
) -> np.ndarray:
    """Move each weak unknown behind the neighbours that give it `share` of its pivot."""
    place = np.argsort(order).astype(float)
    strong = order[~weak[order]]
    coupling = abs(sample.multiply(sample.T)).tocsr()[weak][:, strong].sorted_indices()
    gains = coupling.data / np.abs(sample.diagonal())[strong[coupling.indices]]
    for unknown, (start, end) in zip(np.flatnonzero(weak), pairwise(coupling.indptr), strict=True):
        if start < end:
            sums = np.cumsum(gains[start:end])
            last = strong[coupling.indices[start + np.searchsorted(sums, share * sums[-1])]]
            place[unknown] = max(place[unknown], place[last] + 0.5)
    return np.argsort(place, kind="stable")


def _is_stable(matrix: scipy.sparse.csr_array) -> bool:
    """Whether elimination in the matrix's own order meets no vanishing pivot."""
    try:
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    terms = abs(factors.L.multiply(factors.U.T)).sum(axis=1)
    sound = np.abs(factors.U.diagonal()) > _LOST_PIVOT * np.ravel(terms)
    return bool(sound.all() and (factors.perm_r == factors.perm_c).all())
