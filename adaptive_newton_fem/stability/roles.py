"""What each component is to the energy: an unknown, a multiplier, or an auxiliary variable.

A mixed form is a saddle in its multipliers and auxiliary variables at every solution. The Morse
index is that of the problem which is left when they are eliminated.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

# A block has derivatives if this share of its diagonal is not explained by a mass matrix.
_HAS_DERIVATIVES = 1e-2
# Two sums over a block are equal if they differ by less than this share.
_SAME = 1e-12


class Blocks(NamedTuple):
    """The diagonal block of each component in a Jacobian, in a few numbers."""

    trace: np.ndarray
    size: np.ndarray  # the sum of the diagonal's absolute values
    leading: np.ndarray  # the sign of the terms with derivatives; 0 if there are none

    def is_definite(self, sign: float) -> np.ndarray:
        """Whether no entry of the diagonal has the other sign."""
        return sign * self.trace >= (1 - _SAME) * self.size


class Roles(NamedTuple):
    sign: float  # makes the leading part positive
    primary: np.ndarray  # for each component, whether it is left after the elimination
    has_index: bool  # whether the leading part of what is left is definite
    leading: np.ndarray
    coupled: bool  # whether the highest derivatives lie outside the diagonal blocks


class Components:
    """Reads roles off Jacobians in which no condition has been applied."""

    def __init__(self, component: np.ndarray, gram: csr_array, samples: list[csr_array]) -> None:
        """`gram` is the L² product, and `samples` are Jacobians, the first of them at zero."""
        self._component = component
        self._gram_trace, self._gram_sum = self._summed(gram.diagonal()), self._block_sums(gram)
        self._samples = [self._blocks(one) for one in samples if np.isfinite(one.data).all()]

    def roles(self, jacobian: csr_array) -> Roles:
        here = self._blocks(jacobian)
        seen = [*self._samples, here]
        # At zero no reaction hides the leading part, unless that degenerates there.
        leading = np.where(seen[0].leading != 0, seen[0].leading, here.leading)
        multiplier = ~np.any([blocks.size for blocks in seen], axis=0)
        if multiplier.all():
            return Roles(1.0, multiplier, len(leading) == 1, leading, len(leading) > 1)
        pointwise = (leading == 0) & ~multiplier

        if self._coupling_rules(jacobian, ~multiplier):
            # As in Δu = w: eliminating w gives u a leading part with the opposite of w's sign.
            constant = np.ptp([blocks.trace for blocks in seen], axis=0) <= _SAME * here.size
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

    def reaction_rate(self, jacobian: csr_array, mass: csr_array) -> float:
        """The fastest rate of the terms without derivatives, near which growth must end."""
        has_mass = (row_mass := abs(mass).sum(axis=1)) > 0
        kinds = np.unique(self._component[has_mass])
        rates = sum(np.abs(jacobian @ (self._component == kind).astype(float)) for kind in kinds)
        return float((np.asarray(rates)[has_mass] / row_mass[has_mass]).max())

    def _blocks(self, jacobian: csr_array) -> Blocks:
        diagonal = jacobian.diagonal()
        trace, size = self._summed(diagonal), self._summed(np.abs(diagonal))
        # Derivatives add nothing to the sum of a block, so the sum tells the share of the rest.
        leading = trace - self._block_sums(jacobian) * self._gram_trace / self._gram_sum
        return Blocks(trace, size, np.sign(leading) * (np.abs(leading) > _HAS_DERIVATIVES * size))

    def _coupling_rules(self, jacobian: csr_array, among: np.ndarray) -> bool:
        """Whether, in most rows of some component, derivatives of another outweigh the diagonal."""
        if among.sum() < 2:
            return False
        entries, diagonal = jacobian.tocoo(), np.abs(jacobian.diagonal())
        rows, columns = self._component[entries.row], self._component[entries.col]
        pair, pairs = rows * len(among) + columns, len(among) ** 2
        total, size = (np.bincount(pair, w, pairs) for w in (entries.data, np.abs(entries.data)))
        has_derivatives = (np.abs(total) < size / 2)[pair]
        strong = entries.data**2 > diagonal[entries.row] * diagonal[entries.col]
        chosen = strong & has_derivatives & (rows != columns) & among[rows] & among[columns]
        ruled = np.bincount(entries.row[chosen], minlength=len(diagonal)) > 0
        return bool((2 * self._summed(ruled) > np.bincount(self._component)).any())

    def _block_sums(self, matrix: csr_array) -> np.ndarray:
        rows = np.repeat(self._component, np.diff(matrix.indptr))
        own = rows == self._component[matrix.indices]
        return np.bincount(rows, matrix.data * own, self._component.max() + 1)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._component, values)
