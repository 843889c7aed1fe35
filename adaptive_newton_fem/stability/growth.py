"""Finding the growing modes of a pencil that is not symmetric, also those far from zero."""

from collections.abc import Iterator

import numpy as np

from .factors import general_solver
from .pencil import Pairs, Pencil

# The disc about zero holds at least and at most this many eigenvalues.
_FEWEST, _MOST = 12, 200
# The size of the Krylov space in which modes beyond that disc are looked for.
_SURVEY_STEPS = 50
# One survey sees eigenvalues whose sizes span this factor.
_SURVEY_SPAN = 10.0
_MOST_SURVEYS = 6
# An estimate deserves a closer look if its residual, and its decay per radian, are below these.
_ROUGH, _WEAKLY_DAMPED = 0.05, 0.05
# A closer look finds this many eigenvalues, and there are at most so many looks.
_PER_LOOK, _MOST_LOOKS = 6, 40
# Eigenvalues that agree to this share are one, as seen from two shifts.
_SAME = 1e-7


def near_the_axis(pencil: Pencil, count: int, reach: float) -> Pairs:
    """The eigenvalues about zero, and those up to the size `reach` that grow or nearly do."""
    solve, wanted = general_solver(pencil.shifted(pencil.shift)), max(2 * count + 4, _FEWEST)
    while True:
        found = pencil.nearest(pencil.shift, solve, wanted)
        outer = found.values[np.abs(found.values) > found.radius / 2]
        enough = (outer.real > 0).all() and (found.values.real > 0).sum() >= count
        if enough or found.radius == np.inf or wanted >= _MOST:
            break
        wanted *= 2
    if found.radius == np.inf:
        return found

    values, modes = _with_conjugates(found.values, found.modes)
    discs = [(complex(pencil.shift), found.radius)]
    for estimate in _estimates(pencil, found.radius or reach, reach):
        if len(discs) <= _MOST_LOOKS and all(abs(estimate - at) > size for at, size in discs):
            # A shift right on an eigenvalue would cost its neighbours their digits.
            centre = estimate * (1 + _ROUGH**2)
            look = pencil.nearest(centre, general_solver(pencil.shifted(centre)), _PER_LOOK)
            discs.append((centre, look.radius))
            values, modes = _joined(values, modes, *_with_conjugates(look.values, look.modes))
    if (values.real < 0).sum() >= _MOST:
        raise np.linalg.LinAlgError("Too many modes grow to count them.")
    return Pairs(values, modes, found.radius)


def _estimates(pencil: Pencil, radius: float, reach: float) -> Iterator[complex]:
    """Ritz values of Cayley transforms, which put the growing modes outside all the others."""
    for index in range(_MOST_SURVEYS):
        pole = radius * _SURVEY_SPAN ** (index + 0.5)
        if index and pole > reach * _SURVEY_SPAN**0.5:
            return
        inverses, residuals = _ritz_values(pencil, pole)
        # Infinite eigenvalues have the inverse zero, and show as noise about it.
        usable = (np.abs(inverses) > _ROUGH / 2) & (residuals < _ROUGH * np.abs(inverses))
        values = np.sort_complex(pole * (1 / inverses[usable] - 1))
        yield from values[(values.imag >= 0) & (values.real < _WEAKLY_DAMPED * np.abs(values))]


def _ritz_values(pencil: Pencil, pole: float) -> tuple[np.ndarray, np.ndarray]:
    """Arnoldi's estimates of pole / (μ + pole). ARPACK gives none that have not converged."""
    solve = general_solver(pencil.shifted(-pole))
    basis = np.zeros((_SURVEY_STEPS + 1, pencil.size))
    hessenberg = np.zeros((_SURVEY_STEPS + 1, _SURVEY_STEPS))
    start = solve(pencil.mass @ pencil.start(solve))
    basis[0] = start / np.linalg.norm(start)
    for step in range(_SURVEY_STEPS):
        vector = pole * solve(pencil.mass @ basis[step])
        for _ in range(2):
            shares = basis[: step + 1] @ vector
            vector -= shares @ basis[: step + 1]
            hessenberg[: step + 1, step] += shares
        hessenberg[step + 1, step] = length = np.linalg.norm(vector)
        basis[step + 1] = vector / (length or 1)
    values, vectors = np.linalg.eig(hessenberg[:-1])
    return values.astype(complex), np.abs(hessenberg[-1, -1] * vectors[-1])


def _with_conjugates(values: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _joined(values, modes, values.conj(), modes.conj())


def _joined(
    values: np.ndarray, modes: np.ndarray, others: np.ndarray, other_modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The union, with each eigenvalue as often as in the list that has it more often."""
    unmatched, new = np.ones(len(values), bool), []
    for index, value in enumerate(others):
        if (
            same := np.flatnonzero(unmatched & (np.abs(values - value) <= _SAME * abs(value)))
        ).size:
            unmatched[same[0]] = False
        else:
            new.append(index)
    return np.append(values, others[new]), np.hstack([modes, other_modes[:, new]])
