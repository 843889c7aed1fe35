"""Finding the growing modes of a pencil that is not symmetric, also those far from zero.

See Meerbergen, Spence and Roose, "Shift-invert and Cayley transforms for detection of rightmost
eigenvalues of nonsymmetric matrices", BIT 34 (1994).
"""

from collections.abc import Iterator

import numpy as np

from ..numerics.krylov import NotConverged, projection
from .pencil import Accuracy, Pairs, Pencil

MOST_EIGENVALUES = 200
# An estimate deserves a closer look if its residual, and its decay per radian, are below this.
_ROUGH = 0.05
# An eigenvalue beside the shift is exact long before the one that marks the radius.
# Once it has had twice the steps that it needs, an equal one would have shown too.
_FOR_ONE = Accuracy(1e-2, 0, most=1e-26), Accuracy(1e-2)
# To count the growing modes, half the digits of the others will do.
_FOR_COUNTS = (Accuracy(1e-8, most_if_decaying=1e-6),)


def near_the_axis(pencil: Pencil, count: int, reach: float, is_leading: bool = False) -> Pairs:
    """The eigenvalues about zero, and those up to the size `reach` that grow or nearly do.

    With `is_leading`, also those that may be among the `count` of least real part.
    """
    wanted = max(2 * count + 4, 12) if count else 8
    while True:
        found = pencil.about_zero(wanted, () if count else _FOR_COUNTS)
        outer = found.values[np.abs(found.values) > found.radius / 2]
        enough = (outer.real > 0).all() and (found.values.real > 0).sum() >= count
        if enough or found.radius == np.inf or wanted >= MOST_EIGENVALUES:
            break
        wanted *= 2
    looks = [found]
    steps = 50 * (1 + is_leading)
    for estimate in _estimates(pencil, found.radius, reach, steps) if found.radius < np.inf else ():
        last = np.sort(found.values.real)[:count].max(initial=0) * is_leading
        if estimate.real < last + _ROUGH * abs(estimate) and not _is_covered(estimate, last, looks):
            # A shift right on an eigenvalue would cost its neighbours their digits.
            centre = estimate + _ROUGH**2 * abs(estimate) * (1 + 1j * bool(estimate.imag))
            looks.append(look := _about(pencil, centre, estimate))
            new = ~np.any([other.holds(look.values) for other in looks[:-1]], axis=0)
            found = found._replace(
                values=np.append(found.values, look.values[new]),
                modes=np.vstack([found.modes, look.modes[new]]),
                errors=np.append(found.errors, look.errors[new]),
            )
        if (found.values.real < 0).sum() >= MOST_EIGENVALUES or len(looks) > MOST_EIGENVALUES / 4:
            raise NotConverged  # too many grow to count them
    return found


def _is_covered(estimate: complex, last: float, looks: list[Pairs]) -> bool:
    """Whether one look holds all that the estimate may stand for, up to the real part `last`."""
    around = estimate + _ROUGH * abs(estimate) * np.exp(2j * np.pi * np.arange(16) / 16)
    wanted = np.minimum(around.real, last) + 1j * around.imag
    return any(look.holds(wanted).all() for look in looks)


def _about(pencil: Pencil, centre: complex, estimate: complex) -> Pairs:
    """The eigenvalues that an estimate may stand for, which are several under a symmetry."""
    for count in (2, 8, 24):
        look = pencil.nearest(centre, count, _FOR_ONE if count == 2 else ())
        if look.holds(estimate, _ROUGH * abs(estimate)):
            break
    return look


def _estimates(pencil: Pencil, radius: float, reach: float, steps: int) -> Iterator[complex]:
    """Ritz values of Cayley transforms, which put the growing modes outside all the others.

    One transform sees eigenvalues whose sizes span a decade.
    """
    decades = int(np.clip(np.log10(max(reach / radius, 1)), 0, 12))
    for pole in radius * 10 ** (np.arange(decades + 1) + 0.5):
        solve = pencil.solver(-pole)
        operators = [lambda v, pole=pole, solve=solve: pole * solve(pencil.mass.times(v))]
        (matrix,), remainders = projection(operators, pencil.unknowns, range(steps, steps))
        inverses, vectors = np.linalg.eig(matrix)
        residuals = np.sqrt(np.abs((vectors.conj() * (remainders @ vectors)).sum(axis=0)))
        # Infinite eigenvalues have the inverse zero, and show as noise about it.
        usable = (np.abs(inverses) > _ROUGH / 2) & (residuals < _ROUGH * np.abs(inverses))
        values = np.sort_complex(pole * (1 / inverses[usable] - 1))
        yield from values[values.imag >= 0]
