"""The spectrum at a root of a `System`, from dense matrices."""

import numpy as np

from ..numerics.dense import eigenvalues
from ..numerics.protocols import EPSILON, INFLATION
from ..operators.systems import SystemOperator
from .result import Spectrum


def root_spectrum(operator: SystemOperator, root: np.ndarray, error: np.ndarray) -> Spectrum:
    """All eigenvalues. A symmetric Jacobian is taken as the Hessian of an energy, with its sign.

    The error of each is measured: it is how far it moves within the errors of the root and of J.
    """
    unknowns, sizes = operator.unknowns, np.abs(root)
    # A Jacobian may be symmetric at a root by chance, so it is also tested further away.
    away = np.where(sizes > error, sizes, sizes.max() or 1) / 10
    offsets = [
        unknowns.scattered(*pair) for pair in ((error, 0), (-error, 1), (away, 2), (away, 3))
    ]
    matrices = np.moveaxis(operator.jacobians((root + np.array([0 * root, *offsets])).T), 2, 0)
    if not (is_finite := np.isfinite(matrices).all(axis=(1, 2)))[0]:
        return Spectrum.unknown()
    jacobian, disturbed = matrices[0], []
    for index in (1, 2):
        pattern = np.outer(unknowns.random(index), unknowns.random(index + 2))
        pattern += np.diag(unknowns.random(index + 4)) / 2
        rounded = jacobian * INFLATION * operator.accuracy * pattern
        disturbed.append(matrices[index * is_finite[index]] + rounded)

    def spectrum(mass: np.ndarray | None) -> Spectrum:
        values = eigenvalues(jacobian, mass)
        moves = [np.abs(values[:, None] - eigenvalues(other, mass)) for other in disturbed]
        errors = 4 * np.maximum(*(move.min(axis=1, initial=np.inf) for move in moves))
        return Spectrum.of(values, errors + INFLATION * EPSILON * abs(values), None, True)

    try:
        mass, is_symmetric = operator.problem.mass(root), _are_symmetric(matrices[is_finite])
        if mass is None:
            found = spectrum(None)
            return found._replace(
                **{"morse_index": found.growing} if is_symmetric else {"unstable": None}
            )
        return spectrum(mass)._replace(morse_index=spectrum(None).growing if is_symmetric else None)
    except np.linalg.LinAlgError:
        return Spectrum.unknown()


def root_modes(operator: SystemOperator, root: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """A row for each eigenvalue, by inverse iteration. Equal ones start from different vectors."""
    jacobian, mass = operator.jacobian(root).matrix, operator.problem.mass(root)
    mass, modes = np.eye(root.size) if mass is None else mass, []
    floor = EPSILON * (np.abs(spectrum.eigenvalues).max(initial=0) or 1)
    for index, shift in enumerate(spectrum.eigenvalues + np.fmax(spectrum.errors, floor)):
        matrix, mode = jacobian - shift * mass, operator.unknowns.random(index)
        rows = np.abs(matrix).max(axis=1, keepdims=True)
        for _ in range(3):
            mode = np.linalg.solve(matrix / rows, mass / rows @ mode)
            mode /= np.abs(mode).max()
        modes.append(mode)
    return np.reshape(modes, (-1, root.size))


def _are_symmetric(matrices: np.ndarray) -> bool:
    """Each pair of entries is judged by its own size and that of its two diagonal entries."""
    sizes = np.abs(matrices).max(axis=0)
    scale = sizes + sizes.T + np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()))
    return bool((np.abs(matrices - matrices.swapaxes(1, 2)) <= EPSILON**0.4 * scale).all())
