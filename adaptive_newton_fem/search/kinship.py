"""Telling which solutions are copies under a symmetry, or points of one family.

No symmetry need be named, for any leaves the Jacobian's eigenvalues as they are.
"""

from typing import NamedTuple

import numpy as np

from ..stability.spectrum import Spectrum
from .equations import Equations

# So many eigenvalues, those nearest zero, are compared.
_COMPARED = 6
# Under a symmetry that the mesh has too, they agree to this share of the largest.
_EXACT = 1e-6


class Traits(NamedTuple):
    """What a symmetry preserves."""

    growing: int  # under a made-up mass where stability is undefined
    zero_modes: int
    eigenvalues: np.ndarray

    @classmethod
    def of(cls, equations: Equations, values: np.ndarray, spectrum: Spectrum) -> "Traits":
        nearest = np.sort(np.abs(spectrum.eigenvalues))[:_COMPARED]
        return cls(spectrum.growing, spectrum.zero_modes, nearest)

    @property
    def kind(self) -> tuple[int, int]:
        return self.growing, self.zero_modes

    def are_akin_to(self, other: "Traits") -> bool:
        if self.kind != other.kind or self.eigenvalues.shape != other.eigenvalues.shape:
            return False
        gaps = np.abs(self.eigenvalues - other.eigenvalues)
        return bool((gaps <= _EXACT * self.eigenvalues.max(initial=0)).all())
