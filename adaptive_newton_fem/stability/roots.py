"""The spectrum at a root of a `System`, from dense matrices."""

import numpy as np
import scipy.linalg

from .._hashing import scattered
from ..problems.algebraic import DiscreteSystem
from .result import FIELD_ERROR, Spectrum, uncertainties

# The errors of a Jacobian's entries: if it is given, and if it comes from differences.
_ROUNDING, _DIFFERENCES = 1e-14, 1e-9
# Differences with this longer step show what those with the usual one have cut off.
_COARSE_SPACING = 3e-6
# An eigenvalue may be wrong by this many times its residual.
_MARGIN = 10
# Differences leave a symmetric Jacobian unsymmetric by less than this share.
_SYMMETRIC = 1e-6
# A Jacobian may be symmetric at a root by chance, so it is also tested this far away.
_NEARBY = 0.1


def root_spectrum(system: DiscreteSystem, root: np.ndarray) -> Spectrum:
    """All eigenvalues. A symmetric Jacobian is taken as the Hessian of an energy, with its sign."""
    offsets = scattered(np.arange(2 * root.size), stream=4).reshape(2, -1)
    nearby = root + _NEARBY * (np.abs(root).max() or 1) * offsets
    points = np.column_stack([root, root * (1 + FIELD_ERROR), *nearby])
    jacobian, disturbed, *others = np.moveaxis(system.jacobian(points), 2, 0)
    if not np.isfinite(jacobian).all():
        return Spectrum.unknown(root.size)
    coarse = system.jacobian(root[:, None], _COARSE_SPACING)[..., 0]
    change = np.nan_to_num(disturbed + coarse - 2 * jacobian, posinf=0, neginf=0)
    rounding = _DIFFERENCES if system.description.jac is None else _ROUNDING

    def spectrum(values: np.ndarray, columns: np.ndarray, mass: np.ndarray) -> Spectrum:
        values, columns = values[np.isfinite(values)], columns[:, np.isfinite(values)]
        errors = uncertainties(columns, jacobian, change, mass, rounding)
        # LAPACK may lose a small eigenvalue beside a huge one, which its residual then shows.
        weighed = mass @ columns
        misfit = np.linalg.norm(jacobian @ columns - weighed * values, axis=0)
        errors += _MARGIN * misfit / np.linalg.norm(weighed, axis=0)
        return Spectrum.of(values, columns, errors)

    mass, unit = system.mass(root), np.eye(root.size)
    finite = [matrix for matrix in (jacobian, *others) if np.isfinite(matrix).all()]
    scale = max(np.abs(matrix).max() for matrix in finite)
    if all(np.abs(matrix - matrix.T).max() <= _SYMMETRIC * scale for matrix in finite):
        values, columns = np.linalg.eigh((jacobian + jacobian.T) / 2)
        found = spectrum(values, columns, unit)
        found = found._replace(morse_index=found.growing)
    else:
        values, columns = np.linalg.eig(jacobian)
        found = spectrum(values, columns, unit)._replace(unstable=None)
    if mass is None:
        return found
    values, columns = scipy.linalg.eig(jacobian, mass)
    return spectrum(values, columns, mass)._replace(morse_index=found.morse_index)
