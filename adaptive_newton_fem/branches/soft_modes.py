"""A second opinion on branch points, from the eigenvalues of a problem with an energy.

As a stiff solid turns, so do its soft modes. Matrices that are interpolated then seem singular
between any two points, unless those are very close. The eigenvalues themselves stay smooth.
"""

import numpy as np

from ..paths.corrector import Corrector
from ..paths.points import Arc, Point
from ..paths.special_points import BEND, BranchPoints, Interpolant, quadratic_roots
from .hopf import HopfPoints

# So many eigenvalues are watched on each side of zero.
_WATCHED = 3


class SoftModes(BranchPoints):
    def __init__(self, corrector: Corrector, hopf: HopfPoints) -> None:
        super().__init__(corrector, is_quadratic=True)
        self._hopf, self._is_stiff, self._has_energy = hopf, False, True

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        if self._is_stiff and (clear := self._of_eigenvalues(arc, third)):
            return clear
        found = super().interpolant(arc, third)
        is_plain = self._is_stiff or not (found.to_examine().size or found.bend > BEND)
        if is_plain or (clear := self._of_eigenvalues(arc, third)) is None:
            return found
        # Only a field of several components can turn, and then goes on doing so.
        self._is_stiff = self._corrector.path.unknowns.count > 1
        return clear

    def _of_eigenvalues(self, arc: Arc, third: Point | None) -> Interpolant | None:
        """None unless they show that no eigenvalue comes near zero."""
        if third is None or not self._has_energy:
            return None
        points = arc.first, arc.last, third
        spectra = [self._hopf.spectrum(point, _WATCHED * self._is_stiff) for point in points]
        self._has_energy = any(one.morse_index is not None for one in spectra)
        index = spectra[0].morse_index
        if index is None or any(one[:3] != (index, index, 0) or one.is_complete for one in spectra):
            return None
        rows = [self._hopf.spectrum(point, _WATCHED).eigenvalues for point in points]
        if any(row.imag.any() for row in rows):
            return None
        rows = [np.append(r[r < 0][-_WATCHED:], r[r > 0][:_WATCHED]) for r in map(np.real, rows)]
        if len({row.size for row in rows}) > 1 or not rows[0].size:
            return None
        (start, end, other), place = rows, arc.fraction_of(third.z)
        rise = end - start
        second = ((other - start) / place - rise) / (place - 1)
        roots = [
            quadratic_roots(*terms) for terms in zip(start, rise - second, second, strict=True)
        ]
        curvature = float((abs(second) / np.maximum(abs(start), abs(end))).max())
        found = Interpolant(np.concatenate(roots), curvature, curvature)
        return None if found.to_examine().size else found
