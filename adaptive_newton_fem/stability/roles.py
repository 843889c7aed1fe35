"""What each component is to the energy: an unknown, a multiplier, or an auxiliary variable.

A mixed form is a saddle in its multipliers and auxiliary variables at every solution. The Morse
index is that of the problem which is left when they are eliminated.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..newton.verdict import ROUNDING
from ..numerics.sparse import Matrix
from ..numerics.unknowns import Unknowns

# A block has derivatives if this share of its diagonal is not explained by a mass matrix.
_HAS_DERIVATIVES = 1e-2


class _Terms(NamedTuple):
    """Sums over the diagonal block of each component."""

    trace: np.ndarray
    size: np.ndarray  # of the diagonal's absolute values
    total: np.ndarray  # of all entries


class Blocks(NamedTuple):
    """The diagonal block of each component in a Jacobian, in a few numbers."""

    trace: np.ndarray
    size: np.ndarray  # the sum of the diagonal's absolute values
    leading: np.ndarray  # the sign of the terms with derivatives; 0 if there are none

    def is_definite(self, sign: float) -> np.ndarray:
        """Whether no entry of the diagonal has the other sign."""
        return sign * self.trace >= (1 - ROUNDING) * self.size


class Roles(NamedTuple):
    sign: float  # makes the leading part positive
    primary: np.ndarray  # for each component, whether it is left after the elimination
    has_index: bool  # whether the leading part of what is left is definite
    leading: np.ndarray
    coupled: bool  # whether the highest derivatives lie outside the diagonal blocks


class BlockStructure:
    """Reads roles off Jacobians in which no condition has been applied. Collective."""

    @np.errstate(all="ignore")
    def __init__(self, unknowns: Unknowns, gram: Matrix, samples: Iterable[Matrix]) -> None:
        """`gram` is the L² product, and `samples` are Jacobians, the first of them at zero."""
        self._unknowns = unknowns
        self.is_scalar = (unknowns.entries == 1) & (unknowns.entries > 1).any()
        self._indicators = np.eye(unknowns.count)[:, unknowns.labels]
        self._gram_ratio = unknowns.sums(gram.diagonal()) / self._block_sums(gram).diagonal()
        terms = [t for t in map(self._terms, samples) if np.isfinite(t.size).all()]
        for other in terms[1:]:
            # What the field adds shows that ratio under the form's own quadrature, as when lumped.
            ratio = (other.trace - terms[0].trace) / (added := other.total - terms[0].total)
            shows = (abs(added) > terms[0].size) & (abs(ratio - 0.5) < 0.5 + _HAS_DERIVATIVES)
            self._gram_ratio = np.where(shows, ratio, self._gram_ratio)
        self._samples = [self._blocks(own) for own in terms]

    def roles(self, jacobian: Matrix) -> Roles:
        here = self._blocks(self._terms(jacobian))
        seen = [*self._samples, here]
        # At zero no reaction hides the leading part, unless that degenerates there.
        # Elsewhere a steep reaction can look like derivatives, of the sign opposite to its own.
        agreed = here.leading * (here.leading * here.trace > 0)
        leading = np.where(seen[0].leading != 0, seen[0].leading, agreed)
        multiplier = ~np.any([blocks.size for blocks in seen], axis=0) | self.is_scalar
        if multiplier.all():
            return Roles(1.0, multiplier, len(leading) == 1, leading, len(leading) > 1)
        pointwise = (leading == 0) & ~multiplier

        if self._coupling_rules(jacobian, ~multiplier, leading != 0):
            # As in Δu = w: eliminating w gives u a leading part with the opposite of w's sign.
            constant = np.ptp([blocks.trace for blocks in seen], axis=0) <= ROUNDING * here.size
            auxiliary = pointwise & constant
            signs, primary = set(-np.sign(here.trace[auxiliary])), ~multiplier & ~auxiliary
            if len(signs) != 1 or not primary.any():
                return Roles(1.0, ~multiplier, False, leading, True)
            return Roles(signs.pop(), primary, True, leading, True)

        signs = set(leading[leading != 0]) or {1.0}
        sign = max(signs)
        opposed = np.all([blocks.is_definite(-sign) for blocks in seen], axis=0)
        primary = ~multiplier & ~(pointwise & opposed & leading.any())
        # Without derivatives to hold it, a component can lower the energy at each node by itself.
        loose = len(leading) > 1 and (primary & pointwise & ~here.is_definite(sign)).any()
        return Roles(sign, primary, len(signs) == 1 and not loose, leading, False)

    def positive_scalars(self, jacobian: Matrix, sign: float) -> int:
        """How many scalars have a positive pivot of their own, unlike a multiplier."""
        if not self.is_scalar.any():
            return 0
        block = sign * self._block_sums(jacobian)[np.ix_(self.is_scalar, self.is_scalar)]
        return int((np.linalg.eigvalsh(block) > ROUNDING * abs(block).max()).sum())

    def are_no_constraints(self, jacobian: Matrix) -> np.ndarray:
        """The components with no diagonal block, whose equations would leave nothing free.

        So a displacement with ∂u/∂t = w is not taken for a multiplier.
        """
        couples, entries = self._block_sums(jacobian.absolute) > 0, self._unknowns.entries
        return ~couples.diagonal() & (entries >= couples @ entries)

    def reaction_rate(self, jacobian: Matrix, mass: Matrix) -> float:
        """The fastest rate of the terms without derivatives, near which growth must end."""
        row_mass = mass.absolute.times(np.ones(self._unknowns.labels.size))
        row_mass[row_mass == 0] = np.inf
        rates = [np.nan_to_num(abs(jacobian.times(row)) / row_mass) for row in self._indicators]
        largest = [[(rate * own).max(initial=0) for rate in rates] for own in self._indicators]
        return np.abs(np.linalg.eigvals(np.max(self._unknowns.comm.allgather(largest), 0))).max()

    def _terms(self, jacobian: Matrix) -> _Terms:
        diagonal, sums = jacobian.diagonal(), self._unknowns.sums
        return _Terms(sums(diagonal), sums(abs(diagonal)), self._block_sums(jacobian).diagonal())

    def _blocks(self, terms: _Terms) -> Blocks:
        trace, size, sums = terms
        # Derivatives add nothing to the sum of a block, so the sum tells the share of the rest.
        leading = trace - sums * self._gram_ratio
        signs = np.sign(leading) * (np.abs(leading) > _HAS_DERIVATIVES * size)
        # Under another quadrature, the rest adds anything from none to all of its sum to the trace.
        is_sure = (signs * trace > 0) & (signs * (trace - sums) > 0)
        if len(sure := set(signs[is_sure])) == 1:
            # So a plate's shear, if integrated coarsely, looks like bending of the other sign.
            sign = sure.pop()
            signs[(signs == -sign) & (sign * trace > 0)] = sign
        return Blocks(trace, size, signs)

    def _coupling_rules(self, jacobian: Matrix, among: np.ndarray, diffuses: np.ndarray) -> bool:
        """Whether, in most rows of some component, derivatives of another outweigh the diagonal."""
        if among.sum() < 2:
            return False
        unknowns, sizes = self._unknowns, jacobian.absolute
        couples = np.abs(self._block_sums(jacobian)) < self._block_sums(sizes) / 2
        couples &= np.outer(among, among) & ~np.eye(len(among), dtype=bool)
        weights = 1 / np.sqrt(sizes.diagonal() + np.finfo(float).tiny ** 0.5)
        gains = np.zeros((len(among), weights.size))
        for column in np.flatnonzero((couples | couples.T).any(axis=0)):
            gains[column] = sizes.scaled(weights, weights * self._indicators[column]).row_maxima
        # Units can make a coupling one way as large as any. They leave the product of both ways.
        means = np.transpose([unknowns.sums(row) / unknowns.entries for row in gains])
        couples &= ~np.outer(diffuses, diffuses) | (means * means.T > 1)
        is_ruled = ((gains > 1) & couples[unknowns.labels].T).any(axis=0)
        return bool((2 * unknowns.sums(is_ruled) > unknowns.entries).any())

    def _block_sums(self, matrix: Matrix) -> np.ndarray:
        return np.transpose([self._unknowns.sums(matrix.times(row)) for row in self._indicators])
