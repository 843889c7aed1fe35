"""The distinct solutions of a sweep."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np

from ..problems.description import Known
from ..problems.layout import Layout
from .chunk import Chunk
from .fingerprints import fingerprints, groups


@dataclass(frozen=True, eq=False)
class Solution:
    """One distinct solution.

    Attributes:
        name: Its name among the problem's known solutions; otherwise s1, s2, … by falling count.
        integral: The integral of its first component; for a `System`, the sum of the unknowns.
        largest: Its largest absolute value.
        count: How many guesses led to it.
        first_guess: The index of the first of them.
        morse_index: The number of negative eigenvalues of its Jacobian. None where that is not
            symmetric, or the field was not kept.
        functionals: The values of the problem's functionals; NaN where the field was not kept.
    """

    name: str
    integral: float
    largest: float
    count: int
    first_guess: int
    morse_index: int | None
    functionals: Mapping[str, float]
    _values: np.ndarray | None = field(repr=False)
    layout: Layout | None = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)

    @property
    def kept(self) -> bool:
        """Whether the field was kept; see `keep_solutions` of `sweep`."""
        return self._values is not None

    @property
    def values(self) -> np.ndarray:
        """The field at the result's `points`; for a `System`, the root."""
        if self._values is None:
            raise ValueError(
                f"The field of {self.name} was not kept, as it is among the rarest. Sweep again "
                "with a larger keep_solutions; with the same out=, only the fields are computed."
            )
        return self._values

    def function(self, space: Any = None) -> Any:
        """The solution as a DOLFINx `Function`.

        Args:
            space: A space like the sweep's, on any communicator; the call is then collective.
                If omitted, each rank gets the whole function on a mesh of its own.
        """
        if self.layout is None:
            raise ValueError("The root of a System is no Function. Use its .values.")
        function = self.layout.function(self.values, space)
        function.name = self.name
        return function


class Catalogue(Sequence[Solution]):
    """The solutions: known ones first, then the rest by falling count. Index by number or name."""

    def __init__(
        self, table: Mapping[str, np.ndarray], settings: Mapping[str, Any], layout: Layout | None
    ) -> None:
        self._table, self.settings, self.layout = table, settings, layout
        self._known_names, self._functional_names = settings["known"], settings["functionals"]
        self._known_count = int((table["known"] >= 0).sum())

    def __len__(self) -> int:
        return len(self._table["known"])

    def __repr__(self) -> str:
        names = [solution.name for solution in self[:6]] + ["…"] * (len(self) > 6)
        return f"<{len(self)} solutions: {', '.join(names)}>"

    @overload
    def __getitem__(self, index: int | str) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | str | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if isinstance(index, str):
            if index not in (names := self.names):
                raise KeyError(f"No guess led to {index!r}. The sweep found {self!r}.")
            index = names.index(index)
        index, table = range(len(self))[index], self._table
        row, morse = table["field_row"][index], int(table["morse_index"][index])
        return Solution(
            self._name(index),
            float(table["integral"][index]),
            float(table["fingerprint"][index, -1]),
            int(table["count"][index]),
            int(table["first_guess"][index]),
            morse if morse >= 0 else None,
            dict(zip(self._functional_names, table["functionals"][index].tolist(), strict=True)),
            table["fields"][row] if row >= 0 else None,
            self.layout,
            self.settings,
        )

    @property
    def names(self) -> list[str]:
        """The name of each solution."""
        return [self._name(index) for index in range(len(self))]

    def _name(self, index: int) -> str:
        if index < self._known_count:
            return self._known_names[self._table["known"][index]]
        return f"s{index - self._known_count + 1}"


class Found(NamedTuple):
    """The solutions of all chunks, by falling count and then by first guess."""

    solution: np.ndarray  # for each guess
    fingerprint: np.ndarray
    first_guess: np.ndarray
    reached: np.ndarray  # by how many guesses


class Details(NamedTuple):
    """What is known of a solution whose field is at hand."""

    values: np.ndarray
    morse_index: int
    functionals: list[float]


def merge(chunks: Sequence[Chunk]) -> Found:
    """Join the chunks' own solutions. The chunks come in the order of the guesses."""
    prints = np.concatenate([chunk.fingerprint for chunk in chunks])
    group, firsts = groups(prints)
    ends = np.cumsum([len(chunk.fingerprint) for chunk in chunks])
    own_groups = zip(chunks, np.split(group, ends[:-1]), strict=True)
    solution = np.concatenate([relabelled(chunk.label, own) for chunk, own in own_groups])
    count = np.bincount(solution[solution >= 0], minlength=len(firsts))
    order = np.argsort(-count, kind="stable")
    first_guess = np.concatenate([chunk.first_guess for chunk in chunks])[firsts]
    return Found(
        relabelled(solution, np.argsort(order)),
        prints[firsts][order],
        first_guess[order],
        count[order],
    )


def tabulate(
    found: Found,
    details: Mapping[int, Details],
    integral: np.ndarray,
    known: Known,
    functional_names: Sequence[str],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Name and order the solutions. `details` is by first guess.

    Returns:
        The solution of each guess, and the catalogue's arrays.
    """
    total = len(found.reached)
    table = {
        "known": np.full(total, -1, np.int32),
        "integral": integral[found.first_guess],
        "count": found.reached,
        "first_guess": found.first_guess,
        "fingerprint": found.fingerprint,
        "morse_index": np.full(total, -1, np.int32),
        "functionals": np.full((total, len(functional_names)), np.nan),
        "field_row": np.full(total, -1, np.int32),
    }
    fields: list[np.ndarray] = []
    unclaimed = dict(enumerate(known.items()))
    for index in np.flatnonzero(np.isin(found.first_guess, list(details))):
        values, morse_index, functionals = details[found.first_guess[index]]
        # On another processor, a chaotic solve that is repeated may end elsewhere.
        if groups(np.vstack([fingerprints(values[None]), found.fingerprint[index]]))[0].any():
            continue
        table["morse_index"][index], table["functionals"][index] = morse_index, functionals
        table["field_row"][index] = len(fields)
        fields.append(values)
        place = next((place for place, entry in unclaimed.items() if _passes(*entry, values)), -1)
        table["known"][index] = place
        unclaimed.pop(place, None)
    order = np.argsort(np.where(table["known"] >= 0, table["known"], len(known)), kind="stable")
    table = {name: column[order] for name, column in table.items()}
    return relabelled(found.solution, np.argsort(order)), table | {"fields": np.array(fields)}


def _passes(name: str, test: Callable[[np.ndarray], Any], values: np.ndarray) -> bool:
    verdict = test(values.copy())
    if np.size(verdict) != 1:
        raise TypeError(
            f"known[{name!r}] must return one truth value, not {np.size(verdict)}. Reduce them "
            "with .all(), .any() or .max()."
        )
    return bool(verdict)


def relabelled(labels: np.ndarray, new_labels: np.ndarray) -> np.ndarray:
    """Look the labels up in `new_labels`, where −1 stays −1."""
    return np.append(new_labels, -1).astype(np.int32)[labels]


def common_labels(catalogues: Sequence[Catalogue]) -> list[np.ndarray]:
    """For each catalogue, numbers for its solutions that are the same for the same solution."""
    group, _ = groups(np.concatenate([part._table["fingerprint"] for part in catalogues]))
    return np.split(group, np.cumsum([len(part) for part in catalogues])[:-1])
