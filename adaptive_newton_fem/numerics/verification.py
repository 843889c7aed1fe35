"""The one test of a solution, and the one test of sameness.

A field is a *regular* solution if its Newton correction is negligible, and Newton's map sends a
small ball about it into half that ball. The ball then holds a root, and its radius is the error.
The radius is found by inflation, for each component, so no scale need be known. See Rump,
"Verification methods", Acta Numerica 19 (2010); here the ball is sampled, and nothing is proved.

Where the Jacobian is singular no ball contracts. A field is then a solution if its residual is at
the rounding error of its own terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..newton.verdict import ROUNDING, TOLERANCE
from .protocols import EPSILON, INFLATION, UNDERFLOW, Map, Operator
from .rounding import is_rounding_error, rounding_error, sizes_or_others
from .unknowns import Unknowns

# Multiple roots converge linearly, and need about this many steps to reach their rounding error.
_MOST_STEPS = 60
# The share of its size by which a singular solution is moved, to see whether it comes back.
_DISPLACEMENT = 1e-2


class Root(NamedTuple):
    """A solution that has passed."""

    values: np.ndarray
    error: np.ndarray  # for each component
    is_regular: bool = True


def are_same(gap: np.ndarray, *errors: np.ndarray) -> np.ndarray:
    """Whether two solutions lie within their errors. The last axis runs over the components."""
    return (gap <= sum(errors)).all(axis=-1)


class NewtonMap(NamedTuple):
    """y ↦ y + step(y, F(y)), with one factorisation."""

    unknowns: Unknowns
    residual: Map
    step: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def correction(self, y: np.ndarray) -> np.ndarray:
        return self.step(y, self.residual(y))

    def is_negligible(self, x: np.ndarray, delta: np.ndarray, allowed: np.ndarray) -> bool:
        """Whether each component of the correction at x is within `allowed`, or is rounding error.

        A true correction shrinks in proportion over a short step along it. Rounding error does not.
        """
        sizes = self.unknowns.sizes
        if (is_small := (steps := sizes(delta)) <= allowed + UNDERFLOW).all():
            return True
        # A component at zero takes up the rounding errors of the others, which no step removes.
        jitter = self.unknowns.scattered(4 * EPSILON * sizes(x), 1)
        there = self.residual(x + jitter)
        is_small |= steps <= 4 * sizes(jitter + self.step(x + jitter, there) - delta)
        if not is_small.all():  # those errors may cancel by symmetry, unless the rows are scrambled
            noise = (there - (values := self.residual(x))) * self.unknowns.random(5)
            is_small |= steps + sizes(x) <= sizes(self.step(x, values + noise) - delta)
        if is_small.all():
            return True
        # The longer step shows a correction just above the noise, the shorter that of a steep F.
        shares = sizes(x)[~is_small] / steps[~is_small]
        for t in (INFLATION**-1.5, EPSILON**0.5 * shares[shares > 0].min(initial=1)):
            deviation = sizes(self.correction(x + t * delta) - (1 - t) * delta)
            if not ((is_small | (deviation > t / 2 * steps)) & (deviation < np.inf)).all():
                return False
        return True

    def enclosure(self, x: np.ndarray, values: np.ndarray, delta: np.ndarray) -> np.ndarray | None:
        """The radii of a ball about x that the map contracts, or None if there is none."""
        unknowns, sizes, growths = self.unknowns, self.unknowns.sizes, 0
        offset = INFLATION * delta + unknowns.scattered(2 * INFLATION * EPSILON * sizes(x), 0)
        ratio = np.zeros(unknowns.count)
        for attempt in range(INFLATION):
            if not ((radius := sizes(offset)) < np.inf).all():
                return None
            moved = [(side, self.residual(x + side)) for side in (offset, -offset)]
            # At the edge of the domain one side has to do. For most edges it points away from zero.
            if not (moved := [pair for pair in moved if unknowns.is_finite(pair[1])]):
                if attempt:
                    return None
                offset = np.copysign(offset, x)
                continue
            misses = [side + self.step(x + side, there) for side, there in moved]
            first, last = sizes(misses[0]), sizes(misses[-1])
            is_outside = ~((worst := np.maximum(first, last)) <= radius / 2 + UNDERFLOW)
            # A Jacobian that is far too large makes any residual look small, so F is asked too.
            if not is_outside.any():
                if (sizes(values) <= sizes(moved[0][1] - values) + UNDERFLOW).all():
                    return radius + UNDERFLOW
                # A Newton step obeys every linear constraint, whose rows feel only a random part.
                offset, growths = INFLATION * offset + unknowns.scattered(radius, 0), growths + 1
            # A ball that is too large misses by ever more, and one that is too small does not.
            ratio, before = np.nan_to_num(worst / radius), ratio
            if (growths := growths + (ratio > 2 * np.maximum(before, 1)).any()) > 3:
                return None
            # F ignores a change that is lost beside its constants, so later rounds inflate faster.
            miss = np.where((first >= last)[unknowns.labels], misses[0], misses[-1])
            factor = INFLATION ** (1 if attempt < 3 else 2)
            offset = np.where(is_outside[unknowns.labels], factor * miss, offset)
        return None


def into_domain(
    residual: Map, unknowns: Unknowns, x: np.ndarray, delta: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """x + delta and F there, or a step that stops short of the domain's edge, or else None."""
    for share in (1, x != 0, 0.99, 0.5, 0.1):
        if unknowns.is_finite(values := residual(y := x + share * delta)):
            return y, values
    return None


@np.errstate(all="ignore")
def verified(operator: Operator, x: np.ndarray) -> Root | None:
    """The solution that Newton's method reaches from close by, if it passes. Collective."""
    if (root := _polished(operator, x)) is None or root.is_regular:
        return root
    distances, reach, direction = _returns(operator, root.values)
    if distances.any() and not _has_stayed_away(distances, reach):
        # Newton's method stops where the residual fades into rounding error, from either side.
        return root._replace(error=root.error + 2 * distances.max(axis=0))
    return _blurred(operator, root.values, direction) or root


@np.errstate(all="ignore")
def is_on_continuum(operator: Operator, x: np.ndarray) -> bool:
    """Whether a singular solution has others arbitrarily close by. Collective."""
    distances, reach, direction = _returns(operator, x)
    return _has_stayed_away(distances, reach) and not _blurred(operator, x, direction)


def _polished(operator: Operator, x: np.ndarray) -> Root | None:
    unknowns, values = operator.unknowns, operator.residual(x)
    last = share = np.full(unknowns.count, np.inf)
    setbacks, has_zeroed = 0, False
    for _ in range(_MOST_STEPS if unknowns.is_finite(values) else 0):
        jacobian, sizes = operator.jacobian(x), unknowns.sizes(x)
        newton = NewtonMap(unknowns, operator.residual, lambda _, F, J=jacobian: -J.solve(F))  # type: ignore[misc]
        is_solved = unknowns.is_finite(delta := -jacobian.solve(values))
        if not is_solved or newton.is_negligible(x, delta, ROUNDING * sizes):
            is_regular = is_solved and not jacobian.is_singular
            error = newton.enclosure(x, values, delta) if is_regular else None
            if error is not None:
                # Rounding takes few values, so the ball's few samples may all have missed it.
                level = rounding_error(
                    operator.residual, unknowns, x, 4 * EPSILON * sizes, 0 * sizes
                )
                error = np.fmax(error, unknowns.sizes(jacobian.solve(level * unknowns.random(5))))
                vanishes = (sizes <= error)[unknowns.labels]
                y, _ = into_domain(operator.residual, unknowns, x, delta) or (x, values)
                if not sizes[sizes <= error].any() or has_zeroed:
                    return Root(np.where(vanishes, 0, y), error)
                # What is zero within its error is made zero, and must pass as that.
                x, has_zeroed = np.where(vanishes, 0, y), True
                values = operator.residual(x)
                continue
            if is_rounding_error(operator, x, values):
                return Root(x, TOLERANCE * sizes + UNDERFLOW, is_regular=False)
        steps = unknowns.sizes(delta)
        shrinks = (steps < last)[steps > ROUNDING * sizes]
        setbacks += (not shrinks.all()) + 2 * (not shrinks.size)
        if not is_solved or setbacks > 5:
            return None
        delta, share = _to_zero(newton, x, delta, share), steps / sizes
        if (moved := into_domain(operator.residual, unknowns, x, delta)) is None:
            return None
        (x, values), last, has_zeroed = moved, steps, False
    return None


def _to_zero(
    newton: NewtonMap, x: np.ndarray, delta: np.ndarray, last_share: np.ndarray
) -> np.ndarray:
    """A component on its way to zero never gains a digit. Step to zero, if that holds there.

    Such a one is cancelled by its correction, or at a multiple root loses the `last_share` again.
    """
    unknowns = newton.unknowns
    sizes, left = unknowns.sizes(x), unknowns.sizes(x + delta)
    is_steady = np.isclose(unknowns.sizes(delta) / sizes, last_share, 1 / INFLATION**2, 0)
    if not (vanishes := (left < sizes / INFLATION) | (is_steady & (left < sizes))).any():
        return delta
    to_zero = np.where(vanishes[unknowns.labels], -x, delta)
    holds = unknowns.sizes(newton.correction(x + to_zero)) <= EPSILON * left
    return np.where((vanishes & holds)[unknowns.labels], -x, delta)


def _returns(operator: Operator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far from x two solves end, how far they began, and the null vector along which."""
    unknowns, jacobian = operator.unknowns, operator.jacobian(x)
    sizes = sizes_or_others(unknowns, x)
    direction = unknowns.scattered(sizes, 3)
    if not jacobian.is_singular:
        terms = np.abs(jacobian.times(direction)) + np.abs(
            operator.residual(x + TOLERANCE * direction)
        )
        null = jacobian.solve(terms * unknowns.random(4))
        direction = null if 0 < unknowns.sizes(null).max() < np.inf else direction
    direction = direction * (_DISPLACEMENT / (unknowns.sizes(direction) / sizes).max())
    distances = np.zeros((2, unknowns.count))
    for row, side in enumerate((direction, -direction)):
        if (other := _polished(operator, x + side)) is not None:
            distance = unknowns.sizes(other.values - x)
            # A continuum can look regular by luck. No other root would lie right where it began.
            has_moved = (unknowns.sizes(other.values - x - side) > _DISPLACEMENT / 4 * sizes).any()
            is_far = (distance > 4 * _DISPLACEMENT * sizes).any()
            is_another_root = is_far or (other.is_regular and has_moved)
            distances[row] = 0 if is_another_root else distance
    return distances, _DISPLACEMENT * sizes, direction


def _blurred(operator: Operator, x: np.ndarray, direction: np.ndarray) -> Root | None:
    """The multiple root near zero that rounding has spread over a segment through x, if any.

    Solves from far out come back to its ends, unlike on a line of solutions. Its middle and the
    way there are singular solutions too, unlike in a ring.
    """
    unknowns, dot = operator.unknowns, operator.unknowns.dot
    # x may lie any number of decades inside the segment, and a solve comes back from about six.
    decades = 6 + np.fmax(-np.log10(unknowns.sizes(direction).max() + UNDERFLOW), 0)
    for factor in 10 ** np.arange(5, decades, 6):
        first, last = (_polished(operator, x + sign * factor * direction) for sign in (1, -1))
        if first is None or last is None:
            return None
        half = (first.values - last.values) / 2
        if INFLATION**2 * dot(half, half) < factor**2 * dot(direction, direction):
            break
    else:
        return None
    if (inner := _polished(operator, last.values + half)) is None or inner.is_regular:
        return None
    for way in (half, x - inner.values):
        halfway = _polished(operator, start := inner.values + way / 2)
        if halfway is None or abs(dot(halfway.values - start, way)) > dot(way, way) / 4:
            return None
    ends = first.values, last.values, x
    error = 4 * np.max([unknowns.sizes(end - inner.values) for end in ends], axis=0) + inner.error
    return Root(inner.values, error, is_regular=False)


def _has_stayed_away(distances: np.ndarray, reach: np.ndarray) -> bool:
    return bool((distances > reach / INFLATION).any())
