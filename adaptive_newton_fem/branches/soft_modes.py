"""A second opinion on branch points, from the eigenvalues of a problem with an energy.

As a stiff solid turns, so do its soft modes. Matrices that are interpolated then seem singular
between any two points, unless those are very close. The eigenvalues themselves stay smooth.
"""

from collections.abc import Callable

import numpy as np

from ..paths.corrector import Corrector
from ..paths.points import Arc, Point
from ..paths.special_points import BEND, BranchPoints, Interpolant, quadratic_roots
from ..stability.spectrum import Stability
from .hopf import HopfPoints

# So many eigenvalues are watched on each side of zero.
_WATCHED = 3


class SoftModes(BranchPoints):
    def __init__(
        self,
        corrector: Corrector,
        set_parameter: Callable[[float], None],
        stability: Stability,
        hopf: HopfPoints,
    ) -> None:
        super().__init__(corrector, is_quadratic=True)
        self._set_parameter, self._stability, self._hopf = set_parameter, stability, hopf

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        found = super().interpolant(arc, third)
        if third is None or not (found.to_examine().size or found.bend > BEND):
            return found
        points = arc.first, arc.last, third
        spectra = [self._hopf.spectrum(point) for point in points]
        # Small problems have all their eigenvalues, which limit the step as it is.
        is_steady = all(
            one.morse_index == spectra[0].growing and one.zero_modes == 0 and not one.is_complete
            for one in spectra
        )
        if not is_steady or spectra[0].growing is None:
            return found
        rows = [self._nearest_zero(point) for point in points]
        if len({row.size for row in rows}) > 1 or not rows[0].size:
            return found
        (start, end, other), place = rows, arc.fraction_of(third.z)
        rise = end - start
        second = ((other - start) / place - rise) / (place - 1)
        roots = [
            quadratic_roots(*terms) for terms in zip(start, rise - second, second, strict=True)
        ]
        curvature = float((abs(second) / np.maximum(abs(start), abs(end))).max())
        own = Interpolant(np.concatenate(roots), min(curvature, found.bend), curvature)
        return found if own.to_examine().size else own

    def _nearest_zero(self, point: Point) -> np.ndarray:
        if not self._hopf.spectrum(point).eigenvalues.size:
            self._set_parameter(point.s)
            found = self._stability.at(point.x, _WATCHED, point.error[:-1], is_regular=True)
            point.spectrum = found._replace(modes=None)
        values = point.spectrum.eigenvalues.real
        return np.append(values[values < 0][-_WATCHED:], values[values > 0][:_WATCHED])
