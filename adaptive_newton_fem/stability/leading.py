"""The eigenvalues that grow fastest, wherever they lie, and checks of them."""

import numpy as np

from ..numerics.krylov import NotConverged
from ..numerics.sparse import Matrix
from .pencil import Pairs, Pencil
from .result import Spectrum


def lowest(
    pencil: Pencil, change: Matrix | None, about_zero: Spectrum, count: int, eliminated: int
) -> Spectrum:
    """The `count` lowest of a symmetric pencil, of which the inertia shows that none is missing.

    See Grimes, Lewis and Simon, SIAM J. Matrix Anal. Appl. 15 (1994).

    Raises:
        NotConverged: If the eigensolver keeps missing one.
    """

    def count_below(shift: float) -> int:
        pencil.solver(shift)
        return pencil.factors.negative_pivots - eliminated

    found, values = about_zero, about_zero.eigenvalues.real
    if about_zero.is_complete:
        return about_zero
    shift = values[0] - np.abs(values).max() / 8
    if (values < -found.errors).sum() < (found.growing or 0):
        low, high = -np.abs(values).max(), values[0]
        while count_below(low) > 0:
            low, high = 4 * low, low
        # The nearer the shift is to the lowest, the faster the eigensolver parts them.
        for _ in range(8):
            low, high = (low, middle) if count_below(middle := (low + high) / 2) else (middle, high)
        shift, values = 2 * low - high, values[:0]
    for factor in (1, 2, 4, 8):
        # Rounding decides on which side of a cut two equal ones fall, so it lies in a wide gap.
        if (gaps := np.diff(values[count - 1 :])).size:
            below = count + int(gaps.argmax())
            if count_below(values[below - 1 : below + 1].mean()) == below:
                break
        pairs = pencil.nearest(shift, factor * (count + 4))
        modes = np.where(pairs.values.imag[:, None] < 0, pairs.modes.imag, pairs.modes.real)
        is_complete = pairs.radius == np.inf
        found = Spectrum.of(pairs.values.real, pencil.errors(change, pairs), modes, is_complete)
        values = found.eigenvalues.real
        if is_complete:
            break
    else:
        raise NotConverged
    return about_zero._replace(
        eigenvalues=found.eigenvalues, errors=found.errors, modes=found.modes
    )


def confirmed(pencil: Pencil, pairs: Pairs) -> Pairs:
    """With errors that cover how far each moves under another shift.

    Strong advection makes eigenvalues so sensitive that a tiny residual says little of them.
    """
    sizes = np.abs(pairs.values[pairs.holds(pairs.values)])
    if not sizes.size:
        return pairs
    again = pencil.nearest(-np.median(sizes) / np.pi**2, sizes.size)
    moves = np.abs(pairs.values[:, None] - again.values).min(axis=1, initial=np.inf)
    is_inside = np.abs(pairs.values - again.shift) < 0.9 * again.radius
    return pairs._replace(errors=pairs.errors + np.where(is_inside, moves, 0))
