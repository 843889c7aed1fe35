"""The test function for Hopf points: the real parts of the eigenvalues next to the imaginary axis."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..paths.points import Arc, Point
from ..paths.special_points import Interpolant, quadratic_roots, roots_within
from ..stability.result import Spectrum
from ..stability.spectrum import Stability
from .problem_path import ProblemPath


class HopfPoints:
    """Where real eigenvalues cross zero, the other test functions have already cut the arc."""

    is_singular = False

    def __init__(self, path: ProblemPath, stability: Stability) -> None:
        self._path, self._stability = path, stability

    def spectrum(self, point: Point) -> Spectrum:
        if point.spectrum is None:
            self._path.set_parameter(point.s)
            found = self._stability.at(point.x, 0, point.error[:-1], counts_anyway=True)
            point.spectrum = found._replace(modes=None)
        return point.spectrum

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        first, last = self.spectrum(arc.first), self.spectrum(arc.last)
        if first.growing is None or last.growing is None:
            return Interpolant(np.empty(0, complex))
        roots, bend = [np.empty(0, complex)], 0.0
        if last.morse_index is None or first.eigenvalues.imag.any() or last.eigenvalues.imag.any():
            start, end, errors = first.eigenvalues, *_matched(first, last)
            rise, square = (end - start).real, np.zeros(len(start))
            is_neutral = np.maximum(abs(start.real), abs(end.real)) <= errors
            if third is not None:
                other, place = _matched(first, self.spectrum(third))[0], arc.fraction_of(third.z)
                square = np.nan_to_num(((other - start).real / place - rise) / (place - 1))
                is_neutral &= ~(abs(other.real) > errors)
                rates = np.maximum(abs(rise), abs(rise + (place - 1) * square))
                bends = abs(square) / (rates + abs(end.real) / 10 + errors)
                bend = np.nan_to_num(bends[~is_neutral]).max(initial=0)
            oscillates = (np.maximum(abs(start.imag), abs(end.imag)) > errors) & ~is_neutral
            for i in np.flatnonzero(oscillates):
                roots.append(quadratic_roots(start[i].real, rise[i] - square[i], square[i]))
        # Two real eigenvalues may have met, crossed as a pair and parted, all within the arc.
        if not roots_within(np.concatenate(roots)).size and is_unexplained(first, last):
            roots.append(np.array([0.5]))
        return Interpolant(np.concatenate(roots), bend)

    def described(self, point: Point, arc: Arc) -> Point | None:
        first, last = self.spectrum(arc.first), self.spectrum(arc.last)
        start, (end, errors) = first.eigenvalues, _matched(first, last)
        crosses = ((start.real < 0) != (end.real < 0)) & (np.minimum(start.imag, end.imag) > errors)
        if not crosses.any():
            return None
        start, end, errors = start[crosses], end[crosses], errors[crosses]
        values = self.spectrum(replace(point, error=arc.last.error)).eigenvalues
        value = values[np.abs(values - end[0]).argmin()] if values.size else end[0]
        # An eigenvalue that jumps across, as at a corner, is no nearer to the axis in between.
        if abs(value.real) > (change := abs((end - start).real[0])) / 4 + errors[0]:
            return None
        point.error[-1] += errors[0] / change * arc.range_of_s()
        return replace(point, kind="hopf", multiplicity=len(start), frequency=abs(value.imag))


def is_unexplained(first: Spectrum, last: Spectrum) -> bool:
    """Whether the numbers of growing modes differ by more than their doubts."""
    if first.growing is None or last.growing is None:
        return False
    return abs(first.growing - last.growing) > first.undecided + last.undecided


def _matched(first: Spectrum, other: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """What each of the first's eigenvalues has become, or NaN; and the errors of both."""
    a, b = first.eigenvalues[:, None], other.eigenvalues
    distances = np.nan_to_num(abs(a - b) / (abs(a) + abs(b)))
    rows, columns = linear_sum_assignment(distances**2)
    if not (first.is_complete and other.is_complete):  # one may have left those that were found
        rows, columns = np.array([rows, columns])[:, distances[rows, columns] < 1 / 3]
    values, errors = np.full(len(a), np.nan, complex), np.full(len(a), np.nan)
    values[rows], errors[rows] = b[columns], first.errors[rows] + other.errors[columns]
    return values, errors
