"""When a solve has converged. There are two ways, and in both the equation must hold.

- It *settles*: the undamped update is negligible in every component, and accounts for the residual.
- It *bottoms out*: the updates stop shrinking, and the residual is all rounding error.
"""

import numpy as np

from .components import Components
from .evidence import ADRIFT, FALLEN, Evidence
from .lanes import Indices, Lanes, Mask, Measures, Numbers
from .rule import Ray

TOLERANCE = 1e-8
_EPSILON = float(np.finfo(float).eps)
# An update this small beside the iterate may be rounding error, which does not contract.
ROUNDING = _EPSILON**0.75
# Below this, a vector's entries lose digits to underflow.
_UNDERFLOW = float(np.finfo(float).tiny) / _EPSILON
# An update that cancels the iterate to this share aims at zero.
CANCELLED = 1e-4
# Corrections prove less than Newton steps, so they must shrink faster to count as contracting.
CORRECTION_CONTRACTS = 0.25
# A linear solve that leaves more than this share of its right side will do no better next time.
_UNSOLVED = 0.5
# A component above this share of the largest is seen well enough by the norm of the whole.
_VISIBLE = 0.01
# After an update of this share of the iterate, the old Jacobian may have hidden a correction.
_STALE = 0.25
# A residual is rounding error if a change of x by this share could explain it.
_BACKWARD_ROUNDING = 1e-13
# The probe for rounding error goes this many times further than δ, and as many times less far.
_PROBE = 1e3
# Rounding error bends F by more than the first on the short probe, and less than the second on
# the long one.
_BENT, _STRAIGHT = 0.05, 0.01


def is_clearly_settled(
    sizes: list[float],
    changes: list[float],
    updates: list[float],
    guess_largest: float,
    fall: float,
    tolerance: float,
) -> bool:
    """The case in which `Verdict.settles` has no doubt, on plain numbers.

    Args:
        sizes: For each component, the maximum norm of the iterate.
        changes: Those of its last change, which has contracted and accounts for the residual.
        updates: Those of the Newton update at which the Jacobian was taken.
        guess_largest: The maximum norm of the guess.
        fall: The residual, as a share of the first.
        tolerance: The relative size of a negligible change.
    """
    whole = max(sizes)
    may_be_adrift = whole > ADRIFT * guess_largest and not fall <= FALLEN**0.5
    return not may_be_adrift and all(
        change <= tolerance * min(whole, size / _VISIBLE) and update <= _STALE * size < np.inf
        for size, change, update in zip(sizes, changes, updates, strict=True)
    )


class Verdict:
    """Judges the lanes of a `Newton`. It sees undamped updates, so no short step fools it."""

    def __init__(
        self, lanes: Lanes, components: Components, evidence: Evidence, tolerance: float
    ) -> None:
        self._lanes, self._components, self._seen = lanes, components, evidence
        self._tolerance = tolerance

    def is_negligible_update(self, update: Measures) -> Mask:
        return self._is_negligible(update, self._seen, self._seen.contracts())

    def is_negligible_correction(self, correction: Measures, lanes: Indices) -> Mask:
        seen = self._seen.among(lanes)
        contracts = correction.largest <= CORRECTION_CONTRACTS * seen.last_update
        return self._is_negligible(correction, seen, contracts)

    def settles(self, update: Measures, corrected: Mask, candidates: Mask) -> tuple[Mask, Mask]:
        """After a negligible step: where it has converged, and where F stays unexplained."""
        settled, unexplained = candidates.copy(), candidates.copy()
        if (lanes := np.flatnonzero(candidates)).size:
            unsolved = self._lanes.unsolved(lanes)
            explained = self._is_explained(lanes, update, unsolved == 0)
            resolved = self._is_resolved(lanes, update.largest[lanes], corrected[lanes])
            settled[lanes] = explained & resolved
            unexplained[lanes] = ~explained & (unsolved > _UNSOLVED)
        return settled, unexplained

    def bottoms_out(self, update: Measures, candidates: Mask) -> Mask:
        """Which of these iterates, that get no further, have only rounding error for a residual.

        That ends solves at a singular or badly conditioned Jacobian, whose updates stay large.
        """
        if not candidates.any():
            return candidates.copy()
        bottomed = candidates & self._seen.may_excuse(update)
        if (lanes := np.flatnonzero(bottomed)).size:
            bottomed[lanes] = self._is_balanced(lanes, update, _BACKWARD_ROUNDING)
        return bottomed

    def stays_at_bottom(self, update: Measures, candidates: Mask) -> Mask:
        """As `bottoms_out`, for iterates that could go on.

        Under a badly conditioned Jacobian, a true update of some size leaves as small a residual.
        So it is taken, for as long as each such update is under half of the one before.
        """
        if not (bottomed := self.bottoms_out(update, candidates)).any():
            return bottomed
        before, largest = self._seen.balanced_update, update.largest
        gains = (before == 0) | (largest < before / 2)
        self._seen.balanced_update = np.where(bottomed, largest, before)
        return bottomed & ~(gains & (largest > self._tolerance * update.point_largest))

    def is_rounding_error(self, update: Measures, ray: Ray, active: Mask) -> Mask:
        """Whether F follows its Jacobian far beyond a tiny update, and yet not within it.

        Constants in F, such as the I of I + ∇u, keep their rounding error as u goes to zero. A
        true nonlinearity, however fine, would fade on a short enough step.
        """
        suspect = active & (update.largest <= TOLERANCE * self._seen.guess_largest)
        if (lanes := np.flatnonzero(suspect)).size:
            short = np.full(lanes.size, 1 / _PROBE)
            suspect[lanes] = ray.trial(short, False, lanes).error > _BENT * short
        if (lanes := np.flatnonzero(suspect)).size:
            long = np.full(lanes.size, _PROBE)
            suspect[lanes] = ray.trial(long, False, lanes).error < _STRAIGHT * long
        return suspect

    def _is_negligible(self, d: Measures, seen: Evidence, contracts: Mask) -> Mask:
        # Without contraction, a solution of 10⁹ + 1 would pass while still wrong by 10.
        trusted = contracts | (d.largest <= ROUNDING * d.landing)
        small = (d.largest <= self._tolerance * d.landing) & (d.landing < np.inf) & trusted
        # The solution zero has no size of its own, so the guess sets the scale.
        guess = seen.guess_largest
        zero = (d.landing <= CANCELLED * d.largest) & (d.largest <= self._tolerance * guess)
        # A linear approach never lands on it, and a tiny solution must not be taken for it.
        zero |= d.largest + d.landing <= _EPSILON**2 * guess + _UNDERFLOW
        return (small | zero) & (d.failure == 0) & ~seen.is_adrift(d)

    def _is_explained(self, lanes: Indices, update: Measures, solved: Mask) -> Mask:
        """With a null space, a linear solver may drop the part of F that it cannot balance."""
        if solved.all():
            return solved
        # A Krylov solver gives exactly zero for what is under its absolute tolerance.
        declined, fallen = update.largest[lanes] == 0, self._seen.has_fallen(update)[lanes]
        precision = np.where(declined | fallen, TOLERANCE, _BACKWARD_ROUNDING)
        excused = self._seen.may_excuse(update)[lanes] & self._is_balanced(lanes, update, precision)
        return solved | excused | (declined & fallen)

    def _is_balanced(self, lanes: Indices, update: Measures, precision: Numbers | float) -> Mask:
        imbalance, faded = self._imbalance(lanes), self._seen.faded_residual[lanes]
        # exp(u) fades into rounding error too, by steps that never shrink, and has no root.
        has_faded = (faded > 0) & (imbalance * faded / update.residual[lanes] < FALLEN)
        return (imbalance <= precision) & ~has_faded

    def _is_resolved(self, lanes: Indices, update: Numbers, corrected: Mask) -> Mask:
        """Ask the residual itself, where a negligible update or correction may have missed some."""
        resolved = np.ones(lanes.size, bool)
        if self._components.count == 1 and not corrected.any():
            return resolved
        sizes = self._components.largest(self._lanes.unload(lanes))
        whole = sizes.max(axis=1)
        seen = sizes >= _VISIBLE * whole[:, None]
        if not seen.all():
            updates = self._components.largest(self._lanes.update(lanes))
            seen |= (updates <= self._tolerance / _VISIBLE * sizes) & ~corrected[:, None]
        doubted = ~seen.all(axis=1) | (corrected & (update > _STALE * whole))
        doubted &= whole > TOLERANCE * self._seen.guess_largest[lanes]
        if doubted.any():
            tolerance = max(self._tolerance, _BACKWARD_ROUNDING)
            precision = np.where(seen.all(axis=1), tolerance / _VISIBLE, tolerance)
            resolved[doubted] = self._imbalance(lanes[doubted]) <= precision[doubted]
            vanishing = ~seen & (sizes <= tolerance * whole[:, None]) & ~resolved[:, None]
            if (tried := vanishing.any(axis=1)).any():
                resolved[tried] = self._holds_without(lanes[tried], vanishing[tried], tolerance)
        return resolved

    def _holds_without(self, lanes: Indices, vanishing: Mask, tolerance: float) -> Mask:
        """A component on its way to zero has no digits to settle. Put zero there, if that holds."""
        fields = self._lanes.unload(lanes)
        self._lanes.load(lanes, np.where(vanishing[:, self._components.labels], 0, fields))
        if not (holds := self._imbalance(lanes) <= tolerance).all():
            self._lanes.load(lanes[~holds], fields[~holds])
        return holds

    def _imbalance(self, lanes: Indices) -> Numbers:
        """The share by which each component of x would have to change to explain every row of F."""
        changes = self._components.largest(self._lanes.unload(lanes))[:, self._components.labels]
        residuals, terms = self._lanes.balance(lanes, changes)
        shares = np.where(residuals == 0, 0, residuals / terms)
        return self._components.largest(shares).max(axis=1)
