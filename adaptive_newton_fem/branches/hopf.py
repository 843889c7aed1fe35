"""The test function for Hopf points: real parts of eigenvalues near the imaginary axis."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..paths.points import Arc, Point
from ..paths.special_points import Interpolant, quadratic_roots
from ..stability.result import Spectrum
from ..stability.spectrum import Stability


class HopfPoints:
    """Real eigenvalues that cross zero are left to the other test functions."""

    is_singular, spans_others = False, True

    def __init__(self, set_parameter: Callable[[float], None], stability: Stability) -> None:
        self._set_parameter, self._stability = set_parameter, stability

    def spectrum(self, point: Point, count: int = 0) -> Spectrum:
        """With a `count`, also a problem with an energy gets so many eigenvalues on each side."""
        if point.spectrum is None or (count and not point.spectrum.eigenvalues.size):
            point.spectrum = self._with_modes(point, count)._replace(modes=None)
        return point.spectrum

    def _with_modes(self, point: Point, count: int = 0) -> Spectrum:
        # The last Jacobian of its solve lies within its error, and need not be assembled again.
        z = point.z if point.linear is None or point.kind else point.linear.z
        self._set_parameter(float(z[-1]))
        return self._stability.at(z[:-1], count, point.error[:-1], True, is_regular=True)

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        first, last = self.spectrum(arc.first), self.spectrum(arc.last)
        if first.growing is None or last.growing is None:
            return Interpolant(np.empty(0, complex))
        start, (end, errors) = first.eigenvalues, _matched(first, last)
        other, place, bend, curvature = start + np.nan, -1.0, 0.0, 0.0
        if third is not None:
            other, place = _matched(first, self.spectrum(third))[0], arc.fraction_of(third.z)
        is_neutral = np.fmax.reduce(np.abs([start.real, end.real, other.real])) <= errors

        def square(start: Any, end: Any, other: Any) -> Any:
            second = ((other - start).real / place - (end - start).real) / (place - 1)
            return np.where(np.isnan(second), 0, second)

        moves = np.fmax(abs(end - start), abs((other - start) / place))
        # Eigenvalues that come within a step of each other may have met or changed places.
        is_near = abs(start[:, None] - start) <= 2 * (moves[:, None] + moves)
        is_complex = np.fmax(abs(start.imag), abs(end.imag)) > errors
        if last.is_complete or last.morse_index is None:
            rise, second = (end - start).real, square(start, end, other)
            rates = np.maximum(abs(rise), abs(rise + (place - 1) * second)) + errors
            # Among a few of many eigenvalues, some are mistaken for others.
            rates += abs(end.real) / (1000 if last.is_complete else 10)
            sizes = np.maximum(abs(start.real), abs(end.real)) + errors
            bend = np.fmax.reduce((abs(second) / rates)[~is_neutral], initial=0)
            may_pair = (is_complex | (is_near.sum(axis=1) > 1)) & ~is_neutral
            curvature = np.fmax.reduce((abs(second) / sizes)[may_pair], initial=0)
        roots = [np.empty(0, complex)]
        for i in np.flatnonzero((np.maximum(start.imag, end.imag) > errors) & ~is_neutral):
            near = np.flatnonzero(is_near[i])
            near = near[np.maximum(start.imag, end.imag)[near] > errors[near]]
            for j, k in product(near, near):
                second = square(start[i], end[j], other[k])
                roots.append(
                    quadratic_roots(start[i].real, (end[j] - start[i]).real - second, second)
                )
        return Interpolant(np.concatenate(roots), bend, curvature, is_unexplained(first, last))

    def described(self, point: Point, arc: Arc) -> Point | None:
        first, last = self.spectrum(arc.first), self.spectrum(arc.last)
        start, (end, errors) = first.eigenvalues, _matched(first, last)
        crosses = ((start.real < 0) != (end.real < 0)) & (np.minimum(start.imag, end.imag) > errors)
        if _is_undamped(first, last) or not crosses.any():
            return None
        start, end, errors = start[crosses], end[crosses], errors[crosses]
        found, value, mode = self._with_modes(replace(point, error=arc.last.error)), end[0], None
        if found.eigenvalues.size:
            value = found.eigenvalues[index := np.abs(found.eigenvalues - value).argmin()]
            if found.modes is not None:
                mode = found.modes[index].real + found.modes[index].imag
        # An eigenvalue that jumps across, as at a corner, is no nearer to the axis in between.
        if abs(value.real) > (change := abs((end - start).real[0])) / 4 + errors[0]:
            return None
        point.error[-1] += errors[0] / change * arc.range_of_s()
        return replace(
            point, kind="hopf", multiplicity=len(start), frequency=abs(value.imag), mode=mode
        )


def is_unexplained(first: Spectrum, last: Spectrum, crossing: int = 0) -> bool:
    """Whether the numbers of growing modes differ by more than `crossing` and their doubts."""
    if first.growing is None or last.growing is None:
        return False
    doubts = (
        0
        if _is_undamped(first, last)
        else sum(one.undecided - one.free_motions for one in (first, last))
    )
    return abs(first.growing - last.growing) > crossing + doubts


def _is_undamped(first: Spectrum, last: Spectrum) -> bool:
    """Whether many pairs stay on the imaginary axis, where their signs are rounding error."""
    return min(one.undecided - (one.zero_modes or 0) for one in (first, last)) > 4


def crossing_at(point: Point) -> int:
    """The most eigenvalues that a special point takes across the imaginary axis."""
    # A branch point may have taken in a fold that lies within its error.
    return point.multiplicity * (1 + (point.kind == "hopf")) + (point.kind == "branch")


def _matched(first: Spectrum, other: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """What each of the first's eigenvalues has become, or NaN; and the errors of both."""
    a, b = first.eigenvalues[:, None], other.eigenvalues
    distances = np.fmax(abs(a - b) / (abs(a) + abs(b)), 0)
    rows, columns = linear_sum_assignment(distances**2)
    if not (first.is_complete and other.is_complete):  # one may have left those that were found
        rows, columns = np.array([rows, columns])[:, distances[rows, columns] < 1 / 3]
    values, errors = np.full(len(a), np.nan, complex), np.full(len(a), np.nan)
    values[rows], errors[rows] = b[columns], first.errors[rows] + other.errors[columns]
    return values, errors
