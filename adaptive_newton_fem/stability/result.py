"""What is known of a solution's eigenvalues, and which of them cannot be told from zero."""

from typing import NamedTuple

import numpy as np


class Wish(NamedTuple):
    """What is asked of a spectrum. See `Stability.at`."""

    wanted: int
    counts_anyway: bool
    is_leading: bool
    is_regular: bool
    is_near_zero: bool = False  # whether the modes about zero are all that is wanted
    tangents: np.ndarray = np.empty((0, 0))  # in rows, the ways in which a symmetry moves the field


class Spectrum(NamedTuple):
    """Eigenvalues μ of J x = μ M x. A mode goes as exp(−μt), so it grows where Re μ < 0."""

    morse_index: int | None  # None unless the problem has an energy
    unstable: int | None  # how many modes grow; None with neither an energy nor a mass
    zero_modes: int | None  # these are in neither count; None if the eigenvalues are unknown
    growing: int | None  # `unstable`, or else the count under a unit mass, which shows crossings
    eigenvalues: np.ndarray  # complex, by rising real part
    errors: np.ndarray  # of each
    modes: np.ndarray | None = None  # a row for each eigenvalue
    is_complete: bool = False  # whether these are all the eigenvalues
    free_motions: int = 0  # how many of the zero modes a continuous symmetry explains

    @classmethod
    def unknown(cls) -> "Spectrum":
        return cls(None, None, None, None, np.empty(0, complex), np.empty(0))

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        errors: np.ndarray,
        modes: np.ndarray | None,
        is_complete: bool,
        index: int | None = None,
    ) -> "Spectrum":
        """Without a Morse index, the growing modes are counted among the values."""
        order = np.lexsort((values.imag, values.real))
        growing = int((values.real < -errors).sum()) if index is None else index
        counts = index, growing, int((np.abs(values) <= errors).sum()), growing
        modes = None if modes is None else modes[order]
        return cls(*counts, values[order].astype(complex), errors[order], modes, is_complete)

    @property
    def undecided(self) -> int:
        """How many eigenvalues may lie on either side of the imaginary axis."""
        return int((np.abs(self.eigenvalues.real) <= self.errors).sum())

    def with_a_zero_mode(self) -> "Spectrum":
        """For a Jacobian that is known to be singular: the least certain eigenvalue is zero."""
        if self.zero_modes is None or not self.eigenvalues.size:
            return self
        grew = int(self.eigenvalues[np.argmin(abs(self.eigenvalues) / self.errors)].real < 0)
        index, unstable, growing = (
            count and max(count - grew, 0)
            for count in (self.morse_index, self.unstable, self.growing)
        )
        return self._replace(morse_index=index, unstable=unstable, zero_modes=1, growing=growing)

    def softest(self, count: int) -> np.ndarray:
        """Real rows that span the modes nearest zero. Of two conjugate ones, each gives a part."""
        assert self.modes is not None, "Only a Problem's known eigenvalues have modes."
        order = np.argsort(np.abs(self.eigenvalues), kind="stable")[:count]
        modes = self.modes[order]
        is_second = (self.eigenvalues[order].imag < 0) & modes.imag.any(axis=1)
        return np.where(is_second[:, None], modes.imag, modes.real)
