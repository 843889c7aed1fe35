"""What is known of a solution's eigenvalues, and which of them cannot be told from zero."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

type Matrix = np.ndarray | csr_array

# Even a multiple root is good to this share. An eigenvalue that so small a change undoes is zero.
FIELD_ERROR = 1e-7


class Spectrum(NamedTuple):
    """Eigenvalues μ of J x = μ M x. A mode goes as exp(−μt), so it grows where Re μ < 0."""

    morse_index: int | None  # None unless the problem has an energy
    unstable: int | None  # how many modes grow; None with neither an energy nor a mass
    zero_modes: int  # these are in neither count
    growing: int  # `unstable`, or else the count under a made-up mass, which shows crossings
    eigenvalues: np.ndarray  # complex, by rising real part
    modes: np.ndarray | None  # a row for each eigenvalue, with 1 as its largest entry

    @classmethod
    def unknown(cls, size: int) -> "Spectrum":
        return cls(None, None, 0, 0, np.empty(0, complex), np.empty((0, size)))

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        columns: np.ndarray,
        errors: np.ndarray,
        index: int | None = None,
    ) -> "Spectrum":
        """Without a Morse index, the growing modes are counted among the values."""
        order = np.lexsort((values.imag, values.real))
        modes = columns.T[order]
        modes = modes / modes[np.arange(len(modes)), np.abs(modes).argmax(axis=1), None]
        zero_modes = int((np.abs(values) <= errors).sum())
        growing = int((values.real < -errors).sum()) if index is None else index
        return cls(index, growing, zero_modes, growing, values[order].astype(complex), modes)

    def softest(self, count: int) -> np.ndarray:
        """Real rows that span the modes nearest zero, each with 1 as its largest size."""
        assert self.modes is not None, "Ask for the modes."
        order = np.argsort(np.abs(self.eigenvalues), kind="stable")[:count]
        rows = real_modes(self.eigenvalues[order], self.modes[order].T).T
        return rows / np.abs(rows).max(axis=1, keepdims=True)


def real_modes(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Of two conjugate modes, one gives its real part and the other its imaginary part."""
    return np.where((values.imag < 0) & columns.imag.any(axis=0), columns.imag, columns.real)


def uncertainties(
    columns: np.ndarray, jacobian: Matrix, change: Matrix, mass: Matrix, rounding: float
) -> np.ndarray:
    """How far each eigenvalue moves under a change of J, and under rounding of J's entries."""
    sizes = np.abs(columns)
    moved = np.abs((columns.conj() * (change @ columns)).sum(axis=0))
    rounded = rounding * (sizes * (abs(jacobian) @ sizes)).sum(axis=0)
    weight = (sizes * (abs(mass) @ sizes)).sum(axis=0)
    return np.divide(moved + rounded, weight, out=np.zeros(len(weight)), where=weight > 0)
