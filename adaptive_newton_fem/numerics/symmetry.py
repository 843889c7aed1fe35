"""A continuous symmetry: translations along periodic axes, and rotations among components.

These commute, so Fourier's basis makes them all diagonal: the motion by the angles a multiplies a
coefficient by exp(iκ·a), where κ holds its whole wavenumbers and charges. A translation is exact by
whole cells only. In between, it errs by about the field's finest waves.
"""

from itertools import product

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.sparse

from .protocols import EPSILON, INFLATION
from .unknowns import Unknowns
from .verification import are_same

# A mesh does not carry a wave along unchanged if it has fewer cells than this to a wavelength.
_FINEST = 3
# Fields that differ by more than this share of their variation are not the same on any mesh.
_LOOSEST = 0.05
# The correlation is sampled so many times for each wave of the finest, and so many of its highest
# samples are refined.
_SAMPLES, _PEAKS = 4, 12


class Symmetry:
    """Acts on whole vectors, in the layout's order. It is the same on every rank."""

    def __init__(
        self,
        component: np.ndarray,
        lattice: np.ndarray,
        inversion: np.ndarray | None,
        basis: scipy.sparse.csr_array,
        charges: np.ndarray,
    ) -> None:
        """Describe the group.

        Args:
            component: That of each entry.
            lattice: All entries of the field. A step along any axis but the last is a translation
                by one cell.
            inversion: Where x ↦ −x takes each entry, if the mesh has that symmetry.
            basis: Unitary. Its columns are the eigenvectors of the rotations.
            charges: For each rotation, how often those of each component turn in one revolution.
        """
        self._unknowns, self._lattice, self._inversion = Unknowns(component), lattice, inversion
        self._basis, self._counts, self._charges = basis, lattice.shape[:-1], charges
        self._axes, self._sites = (
            tuple(range(lattice.ndim - 1)),
            component[lattice[(0,) * (lattice.ndim - 1)]],
        )
        waves = np.meshgrid(
            *(np.fft.fftfreq(n, 1 / n).round() for n in self._counts), indexing="ij"
        )
        numbers = [wave[..., None] for wave in waves] + list(charges[:, self._sites])
        self._numbers = np.array([np.broadcast_to(row, lattice.shape) for row in numbers], int)
        self._is_fine = np.zeros(lattice.shape, bool)
        for row, count in zip(self._numbers, self._counts, strict=False):
            self._is_fine |= _FINEST * abs(row) >= count
        # Components that turn into each other share a unit.
        self._mixes = np.eye(self._unknowns.count, dtype=bool)
        self._mixes[component[basis.tocoo().row], component[basis.tocoo().col]] = True

    def tangents(self, x: np.ndarray, error: np.ndarray) -> np.ndarray:
        """A row for each motion of x that stands out of its error and its finest waves."""
        weights = self._weights(x)
        slopes = 1j * self._numbers * self._coefficients(x)
        scaled = (slopes * weights[self._sites]).reshape(len(slopes), -1)
        fine = scaled * self._is_fine.ravel() * (np.arange(len(slopes)) < len(self._axes))[:, None]
        whole, noise = ((rows.conj() @ rows.T).real for rows in (scaled, fine))
        blur = np.sum((INFLATION * self._shared(error) * weights)[self._sites] ** 2)
        floor = blur * np.mean(self._numbers.reshape(len(slopes), -1) ** 2, axis=1)
        noise = 2 * noise + np.diag(floor + INFLATION * EPSILON * (whole.trace() or 1))
        ratios, directions = scipy.linalg.eigh(whole, noise)
        moving = np.tensordot(directions[:, ratios > 1].T, slopes, 1)
        rows = [self._field(row, 0 * x) for row in moving]
        return np.reshape([row / self._unknowns.sizes(row).max() for row in rows], (-1, x.size))

    def slack(self, x: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The error of a solution's images, beside the members of its family that lie there."""
        terms = self._coefficients(x)
        fine, varying = (
            self._shared(self._unknowns.sizes(self._field(terms * mask, 0 * x)))
            for mask in (self._is_fine, self._numbers.any(axis=0))
        )
        # A scalar changes with the field's position too, though by less.
        shares = np.minimum(fine, _LOOSEST * varying) / (varying + np.finfo(float).tiny)
        is_scalar = ~np.isin(np.arange(len(fine)), self._sites)
        sizes = self._shared(self._unknowns.sizes(x))
        spread = np.where(is_scalar, shares.max() * sizes, shares * varying)
        return spread + self._shared(error) + INFLATION * EPSILON * sizes

    def aligned(self, x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The image of x that lies nearest to the reference."""
        return self._moved(x, self._best_motion(x, reference)[0])

    def are_same(
        self, x: np.ndarray, other: np.ndarray, error: np.ndarray, others_error: np.ndarray
    ) -> bool:
        """Whether two solutions are members of one family."""
        sizes = self._unknowns.sizes
        own, others = self._shared(sizes(x)), self._shared(sizes(other))
        if not are_same(
            abs(own - others), self._shared(error + others_error), _LOOSEST * (own + others)
        ):
            return False
        gap = sizes(self.aligned(x, other) - other)
        return bool(are_same(gap, self.slack(x, error), self.slack(other, others_error)))

    def likeness(self, x: np.ndarray, other: np.ndarray) -> float:
        """The greatest cosine between an image of x and the other."""
        weights = self._weights(abs(x) + abs(other))[self._unknowns.labels]
        a, b = self.aligned(x, other) * weights, other * weights
        return float(a @ b / np.sqrt((a @ a) * (b @ b)))

    def centred(self, x: np.ndarray) -> np.ndarray:
        """Moved so that its centre of inversion, if it has one, is one of the mesh's.

        There the mesh pushes it neither way. Each component may be even or odd.
        """
        if self._inversion is None:
            return x
        count, best, angles = int(self._sites.max()) + 1, -np.inf, np.zeros(len(self._numbers))
        for signs in product((1, -1), repeat=min(count, 4)):
            factors = np.append(signs, np.ones(self._unknowns.count))[self._unknowns.labels]
            motion, height = self._best_motion(factors * x[self._inversion], x)
            if height > best + EPSILON**0.75 * abs(height):
                best, angles = height, motion
        return self._moved(x, -angles / 2 * (np.arange(angles.size) < len(self._axes)))

    def _coefficients(self, x: np.ndarray) -> np.ndarray:
        return np.fft.fftn(
            (self._basis.conj().T @ x)[self._lattice], axes=self._axes, norm="forward"
        )

    def _field(self, coefficients: np.ndarray, scalars: np.ndarray) -> np.ndarray:
        values = scalars.astype(complex)
        values[self._lattice] = np.fft.ifftn(coefficients, axes=self._axes, norm="forward")
        return (self._basis @ values).real

    def _moved(self, x: np.ndarray, angles: np.ndarray) -> np.ndarray:
        # As a change, so that a component which does not move keeps every digit.
        factors = np.expm1(1j * np.tensordot(angles, self._numbers, 1))
        return x + self._field(self._coefficients(x) * factors, 0 * x)

    def _shared(self, sizes: np.ndarray) -> np.ndarray:
        return np.sqrt(self._mixes @ sizes**2)

    def _weights(self, x: np.ndarray) -> np.ndarray:
        sizes = self._shared(self._unknowns.sizes(x))
        return 1 / np.where(sizes > 0, sizes, np.inf)

    def _best_motion(self, x: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
        """The angles at which the correlation is greatest, and its height there."""
        terms = self._coefficients(x) * self._coefficients(reference).conj()
        terms = terms * self._weights(abs(x) + abs(reference))[self._sites] ** 2
        terms = terms * self._numbers.any(axis=0)
        if not (matters := abs(terms) > EPSILON * abs(terms).max()).any():
            return np.zeros(len(self._numbers)), 0.0
        numbers, terms = self._numbers[:, matters], terms[matters]
        # Waves that add next to nothing need not be sampled.
        counts = 1 + _SAMPLES * abs(numbers[:, abs(terms) > abs(terms).max() / 1e6]).max(axis=1)
        grid = np.zeros(counts, complex)
        np.add.at(grid, tuple(numbers % counts[:, None]), terms)
        samples = np.fft.ifftn(grid, norm="forward").real
        peaks = np.flatnonzero(samples >= scipy.ndimage.maximum_filter(samples, 3, mode="wrap"))
        # Equal peaks lead to the same image.
        _, distinct = np.unique(
            (-samples.flat[peaks] / abs(terms).sum()).round(12), return_index=True
        )
        starts = (
            np.transpose(np.unravel_index(peaks[distinct[:_PEAKS]], counts)) * 2 * np.pi / counts
        )
        return max(
            (_summit(numbers, terms, start, np.pi / counts) for start in starts),
            key=lambda found: found[1],
        )


def _summit(
    numbers: np.ndarray, terms: np.ndarray, angles: np.ndarray, longest: np.ndarray
) -> tuple[np.ndarray, float]:
    """The nearest maximum of Re Σ terms·exp(iκ·angles), by Newton's method."""
    for _ in range(INFLATION):
        waves = terms * np.exp(1j * angles @ numbers)
        curvatures, axes = np.linalg.eigh(numbers * waves.real @ numbers.T)
        # Along a ridge any place will do.
        curvatures = np.where(
            abs(curvatures) > EPSILON**0.75 * abs(curvatures).max(), abs(curvatures), np.inf
        )
        step = -axes @ (axes.T @ (numbers @ waves.imag) / curvatures)
        angles = angles + step / max(1, (abs(step) / longest).max())
        if abs(step).max() < EPSILON**0.75:
            break
    return angles, float(waves.real.sum())
