"""Two families as one."""

from typing import Any

import numpy as np

from ..problems.identity import checksum
from .base import Domain, Guesses, Maker, grid
from .given import as_guesses


class _Pair(Guesses):
    def __init__(self, first: object, second: object) -> None:
        self._families = as_guesses(first), as_guesses(second)
        # The pair's own parameters only count, so a stored sweep knows its families by these.
        self._options = {"families": [described(family) for family in self._families]}

    def _basis(self, domain: Domain) -> Any:
        return [family._basis(domain) for family in self._families]

    def _makers(self, domain: Domain, basis: Any) -> list[Maker]:
        """For each family, a function from the indices of its guesses to their fields."""

        def by_index(family: Guesses, own_basis: Any) -> Maker:
            make = family._maker(domain, own_basis)
            return lambda indices: make(family.parameters[indices.astype(np.int64)])

        return list(map(by_index, self._families, basis))


class Joined(_Pair):
    """The guesses of one family, and then those of another. The parameter is their number."""

    def __init__(self, first: object, second: object) -> None:
        super().__init__(first, second)
        self._parameters = grid({"sample": np.arange(sum(map(len, self._families)))})

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        makers, border = self._makers(domain, basis), len(self._families[0])

        def make(rows: np.ndarray) -> np.ndarray:
            fields, is_second = np.empty((len(rows), domain.size)), rows[:, 0] >= border
            for make_own, chosen, start in zip(
                makers, (~is_second, is_second), (0, border), strict=True
            ):
                if chosen.any():
                    fields[chosen] = make_own(rows[chosen, 0] - start)
            return fields

        return make


class Around(_Pair):
    """Each field of one family plus each of another. The parameters are their two numbers."""

    def __init__(self, centres: object, offsets: object) -> None:
        super().__init__(centres, offsets)
        counts = map(np.arange, map(len, self._families))
        self._parameters = grid(dict(zip(("centre", "offset"), counts, strict=True)))

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        centres, offsets = self._makers(domain, basis)
        return lambda rows: centres(rows[:, 0]) + offsets(rows[:, 1])


def described(family: Guesses) -> dict[str, object]:
    """What a stored run records of a family."""
    parameters = family.parameters
    values = np.concatenate(parameters.axes) if parameters.axes else parameters[:]
    return {
        "family": type(family).__name__,
        "count": len(family),
        "parameters": f"{checksum(values):.12g}",
        **family._options,
    }
