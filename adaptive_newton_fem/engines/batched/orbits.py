"""Quadrature sums that are written out with their numbers, using the symmetry of the rule.

On an orbit of a symmetric rule, a basis function has the same value at most points. Multiplying the
orbit's total by that value, and mending the rest, halves the work on a linear triangle.
"""

from collections import Counter

import numpy as np

# Numbers that agree to this share of the largest are one, so that the compiler shares products.
_SAME = 1e-14
# A common value over this many times the least would drown that in its rounding error.
_DROWNS = 100


def weighted_sums(
    numbers: np.ndarray, scales: np.ndarray, terms: list[str]
) -> dict[tuple[int, ...], str]:
    """For each further index, the C code of Σ numbers[q, …] · terms[q], unless that is zero.

    Terms with the same `scales`, such as a rule's weights, are taken for an orbit.
    """
    numbers, scales = _merged(numbers), _merged(scales)
    orbits = [np.flatnonzero(scales == scale) for scale in np.unique(scales)]
    sums = {}
    for entry in np.ndindex(numbers.shape[1:]):
        rest, totals = numbers[:, *entry].copy(), []
        for points in orbits:
            ((common, count),) = Counter(rest[points].tolist()).most_common(1)
            if count > 1 and 0 < abs(common) <= _DROWNS * abs(rest[points]).min():
                totals.append(f"{common!r} * ({' + '.join(terms[q] for q in points)})")
                rest[points] -= common
        singles = [f"{number!r} * {terms[q]}" for q, number in enumerate(rest.tolist()) if number]
        if totals or singles:
            sums[entry] = " + ".join(totals + singles)
    return sums


def _merged(numbers: np.ndarray) -> np.ndarray:
    flat = numbers.ravel()
    first_alike = (abs(flat[:, None] - flat) <= _SAME * abs(flat).max()).argmax(axis=1)
    return flat[first_alike].reshape(numbers.shape)
