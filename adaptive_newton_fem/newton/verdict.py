"""When a solve has converged. There are two ways, and in both the equation must hold.

- It *settles*: the undamped update is negligible in every component, and accounts for the residual.
- It *bottoms out*: the updates stop shrinking, and the residual is all rounding error.
"""

from dataclasses import dataclass

import numpy as np

from .components import Components
from .lanes import Indices, Lanes, LaneState, Mask, Measures, Numbers, Rows
from .rule import Ray

TOLERANCE = 1e-8
_EPSILON = float(np.finfo(float).eps)
# An update this small beside the iterate may be rounding error, which does not contract.
ROUNDING = _EPSILON**0.75
# Below this, a vector's entries lose digits to underflow.
_UNDERFLOW = float(np.finfo(float).tiny) / _EPSILON
# An update that cancels the iterate to this share aims at zero, which has no size of its own.
_CANCELLED = 1e-4
# Corrections prove less than Newton steps, so they must shrink faster to count as contracting.
_CORRECTION_CONTRACTS = 0.25
# Updates that shrink by a constant factor up to this converge, to a root of multiplicity ≤ 10.
_SLOWEST_RATE = 0.9
# That factor is constant if it changes by less than this from one step to the next.
_STEADY = 0.05
# Updates that fall faster than this still converge, whatever the residual says.
_FAST_RATE = 0.01
# An iterate that grows this much while its residual does not fall is adrift along a null space.
_ADRIFT = 1e3
# The fall of the residual that vouches for the iterate's new size.
_REAL_FALL = 0.1
# After an update this many times the last, only a fall by TOLERANCE in all does so.
_LEAP = 1e6
# A component above this share of the largest is seen well enough by the norm of the whole.
_VISIBLE = 0.01
# After an update of this share of the iterate, the old Jacobian may have hidden a correction.
_STALE = 0.25
# A residual is rounding error if a change of x by this share could explain it.
_BACKWARD_ROUNDING = 1e-13
# It is so too if it jitters by the first share when x moves in its last digits, by the others.
_JITTER, _JOGS = 0.02, (1e-13, -1e-12, 3e-12)
# A linear solve that leaves more than this share of its right side has not solved.
_UNSOLVED = 0.5
# The probe for rounding error goes this many times further than δ, and as many times less far.
_PROBE = 1e3
# Rounding error bends F by more than the first on the short probe, and less than the second on
# the long one.
_BENT, _STRAIGHT = 0.05, 0.01


@dataclass
class Evidence(LaneState):
    """What the verdict remembers of a solve."""

    guess_largest: Numbers
    first_residual: Numbers
    last_update: Numbers  # max |δ|
    last_t: Numbers
    rate: Numbers  # the last update over the one before
    steady_steps: Numbers  # for how many steps that rate has been constant
    vouched_residual: Numbers  # at the last real fall of the residual
    vouched_largest: Numbers  # max |x| there
    faded_residual: Numbers  # when the updates last kept their size steadily; 0 if never


class Verdict:
    """Judges the lanes of a `Newton`. It sees undamped updates, so no short step fools it."""

    def __init__(self, lanes: Lanes, components: Components, tolerance: float) -> None:
        self._lanes, self._components, self._tolerance = lanes, components, tolerance
        self._seen = Evidence.blank(lanes.count)

    def begin(self, lanes: Indices, guesses: Rows, first_residual: float) -> None:
        self._seen.clear(lanes)
        self._seen.first_residual[lanes] = first_residual
        self._seen.guess_largest[lanes] = self._components.largest(guesses).max(axis=1)

    def pack(self, busy: Indices) -> None:
        self._seen.pack(busy)

    def observe(self, update: Measures) -> None:
        """Take note of a new iterate and its update."""
        seen, residual = self._seen, update.residual
        first = seen.last_update == 0
        seen.first_residual = np.where(seen.first_residual > 0, seen.first_residual, residual)
        rate = update.largest / seen.last_update
        steady = abs(rate / seen.rate - 1) < _STEADY
        seen.rate, seen.last_update = rate, update.largest.copy()
        seen.steady_steps = (seen.steady_steps + 1) * steady
        fading = (seen.steady_steps > 1) & (rate > _SLOWEST_RATE)
        fading &= residual < seen.vouched_residual
        seen.faded_residual = np.where(fading, residual, seen.faded_residual)
        fell = first | (residual <= _REAL_FALL * seen.vouched_residual)
        vouched = np.where(fell, residual, seen.vouched_residual)
        leaps = ~first & (rate > _LEAP)
        seen.vouched_residual = np.fmin(
            vouched, np.where(leaps, TOLERANCE * seen.first_residual, np.inf)
        )
        seen.vouched_largest = np.where(fell, update.point_largest, seen.vouched_largest)

    def observe_step(self, t: Numbers) -> None:
        self._seen.last_t = t

    def is_negligible_update(self, update: Measures) -> Mask:
        seen = self._seen
        return self._is_negligible(update, (seen.rate <= 1 - seen.last_t / 2) | self._converges())

    def is_negligible_correction(self, correction: Measures) -> Mask:
        contracts = correction.largest <= _CORRECTION_CONTRACTS * self._seen.last_update
        return self._is_negligible(correction, contracts)

    def settles(self, update: Measures, corrected: Mask, candidates: Mask) -> tuple[Mask, Mask]:
        """After a negligible step: where it has converged, and where F was left unexplained."""
        settled, unexplained = candidates.copy(), candidates.copy()
        if not (lanes := np.flatnonzero(candidates)).size:
            return settled, unexplained
        # With a null space, a linear solver may drop the part of F that it cannot balance.
        explained = self._lanes.unsolved(lanes) <= _UNSOLVED
        if not explained.all():
            # A Krylov solver gives exactly zero for what is under its absolute tolerance.
            declined, fallen = update.largest[lanes] == 0, self._has_fallen(update)[lanes]
            precision = np.where(declined | fallen, TOLERANCE, _BACKWARD_ROUNDING)
            excused = self._has_a_sound_size(update)[lanes] & (self._imbalance(lanes) <= precision)
            explained |= (declined & fallen) | excused
        resolved = self._is_resolved(lanes, update.largest[lanes], corrected[lanes])
        settled[lanes] = explained & resolved
        unexplained[lanes] = ~explained
        return settled, unexplained

    def stagnates(self, update: Measures) -> Mask:
        """Where the residual has fallen far, and yet the updates have stopped shrinking."""
        return self._has_fallen(update) & ~(self._seen.rate < _FAST_RATE) & ~self._converges()

    def bottoms_out(self, update: Measures, probe: Ray | None, candidates: Mask) -> Mask:
        """Which of these iterates, that get no further, have only rounding error for a residual.

        That ends solves at a singular or badly conditioned Jacobian, whose updates stay large.
        """
        if not candidates.any():
            return candidates.copy()
        candidates = candidates & self._has_a_sound_size(update) & ~self._is_adrift(update)
        imbalance, lanes = np.full(len(candidates), np.inf), np.flatnonzero(candidates)
        imbalance[lanes] = self._imbalance(lanes) if lanes.size else 0
        # The Jacobian does not show terms that cancel, as in x³ − 3x² + 3x − 1. Moving x does.
        unsure = candidates & ~(imbalance <= _BACKWARD_ROUNDING) & self._has_fallen(update)
        for share in _JOGS:
            if probe and unsure.any():
                t = share * update.point_largest / update.largest
                jitter = abs(probe.trial(t, False, unsure).residual - 1)
                imbalance[unsure & (jitter > _JITTER) & (jitter < np.inf)] = _BACKWARD_ROUNDING
                unsure &= imbalance > _BACKWARD_ROUNDING
        # exp(u) fades into rounding error too, by steps that never shrink, and has no root.
        faded = self._seen.faded_residual
        has_faded = (faded > 0) & (imbalance * faded / update.residual < TOLERANCE)
        return (imbalance <= _BACKWARD_ROUNDING) & ~has_faded

    def is_rounding_error(self, update: Measures, ray: Ray, active: Mask) -> Mask:
        """Whether F follows its Jacobian far beyond a tiny update, and yet not within it.

        Constants in F, such as the I of I + ∇u, keep their rounding error as u goes to zero. A
        true nonlinearity, however fine, would fade on a short enough step.
        """
        suspect = active & (update.largest <= TOLERANCE * self._seen.guess_largest)
        if suspect.any():
            short = np.full(len(suspect), 1 / _PROBE)
            suspect &= ray.trial(short, False, suspect).error > _BENT * short
        if suspect.any():
            long = np.full(len(suspect), _PROBE)
            suspect &= ray.trial(long, False, suspect).error < _STRAIGHT * long
        return suspect

    def _is_negligible(self, d: Measures, contracts: Mask) -> Mask:
        # Without contraction, a solution of 10⁹ + 1 would pass while still wrong by 10.
        trusted = contracts | (d.largest <= ROUNDING * d.landing)
        small = (d.largest <= self._tolerance * d.landing) & (d.landing < np.inf) & trusted
        # The solution zero has no size of its own, so the guess sets the scale.
        guess = self._seen.guess_largest
        zero = (d.landing <= _CANCELLED * d.largest) & (d.largest <= self._tolerance * guess)
        # A linear approach never lands on it, and a tiny solution must not be taken for it.
        zero |= d.largest + d.landing <= _EPSILON**2 * guess + _UNDERFLOW
        return (small | zero) & (d.failure == 0) & ~self._is_adrift(d)

    def _converges(self) -> Mask:
        return (self._seen.steady_steps > 0) & (self._seen.rate <= _SLOWEST_RATE)

    def _has_fallen(self, update: Measures) -> Mask:
        return update.residual <= TOLERANCE * self._seen.first_residual

    def _has_a_sound_size(self, update: Measures) -> Mask:
        """Whether x may excuse a residual as its rounding error, which a huge x always could."""
        grown = update.point_largest > _ADRIFT * self._seen.guess_largest
        return self._has_fallen(update) | ~grown

    def _is_adrift(self, d: Measures) -> Mask:
        """So large an iterate would make any update look small, and any residual rounding error."""
        grown = d.point_largest > _ADRIFT * self._seen.vouched_largest
        return grown & ~(d.residual <= _REAL_FALL * self._seen.vouched_residual)

    def _is_resolved(self, lanes: Indices, update: Numbers, corrected: Mask) -> Mask:
        """Ask the residual itself, where a negligible update or correction may have missed some."""
        if self._components.count == 1 and not corrected.any():
            return np.ones(lanes.size, bool)
        fields = self._lanes.unload(lanes)
        sizes = self._components.largest(fields)
        whole = sizes.max(axis=1)
        seen = sizes >= _VISIBLE * whole[:, None]
        if not seen.all():
            updates = self._components.largest(self._lanes.update(lanes))
            seen |= (updates <= self._tolerance / _VISIBLE * sizes) & ~corrected[:, None]
        is_zero = whole <= TOLERANCE * self._seen.guess_largest[lanes]
        stale = corrected & (update > _STALE * whole)
        doubted = np.flatnonzero((~seen.all(axis=1) | stale) & ~is_zero)
        resolved = np.ones(lanes.size, bool)
        if doubted.size:
            tolerance = max(self._tolerance, _BACKWARD_ROUNDING)
            precision = np.where(seen.all(axis=1), tolerance / _VISIBLE, tolerance)[doubted]
            resolved[doubted] = self._imbalance(lanes[doubted]) <= precision

            # A component on its way to zero has no digits to settle. See if zero itself will do.
            vanishing = ~seen & (sizes <= tolerance * whole[:, None]) & ~resolved[:, None]
            if (tried := np.flatnonzero(vanishing.any(axis=1))).size:
                zeroed = np.where(vanishing[:, self._components.labels], 0, fields)
                self._lanes.load(lanes[tried], zeroed[tried])
                resolved[tried] = self._imbalance(lanes[tried]) <= tolerance
                if (back := tried[~resolved[tried]]).size:
                    self._lanes.load(lanes[back], fields[back])
        return resolved

    def _imbalance(self, lanes: Indices) -> Numbers:
        """The share by which each component of x would have to change to explain the residual."""
        changes = self._components.largest(self._lanes.unload(lanes))[:, self._components.labels]
        residuals, terms = map(self._components.largest, self._lanes.balance(lanes, changes))
        return np.where(residuals == 0, 0, residuals / terms).max(axis=1)
