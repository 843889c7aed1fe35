"""Making a catalogue: from the chunks of a sweep, or from any list of solutions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..problems.building import Discrete
from ..problems.description import Known
from ..stability.result import Spectrum
from .catalogue import COUNTS, Catalogue, relabelled
from .fingerprints import WIDTH, fingerprints, groups


class Found(NamedTuple):
    """The solutions of all chunks, by falling count and then by first guess."""

    solution: np.ndarray  # for each guess
    fingerprint: np.ndarray
    first_guess: np.ndarray
    reached: np.ndarray  # by how many guesses


class Details(NamedTuple):
    """What is known of a solution whose field is at hand."""

    values: np.ndarray
    counts: tuple[int, ...]  # as in `COUNTS`, with −1 for none
    functionals: list[float]
    family: np.ndarray = np.empty((0, WIDTH))  # the fingerprint that a sweep gives it, in a row

    @classmethod
    def of(cls, problem: Discrete, values: np.ndarray, spectrum: Spectrum) -> "Details":
        """Any scalars go from the values to the functionals."""
        counts = tuple(-1 if (n := getattr(spectrum, name)) is None else n for name in COUNTS)
        return cls(values[: problem.field_size], counts, problem.functionals(values))


def catalogue_of(
    problem: Discrete,
    fields: Sequence[np.ndarray] | np.ndarray,
    spectra: Sequence[Spectrum],
    settings: Mapping[str, Any] | None = None,
    counts: Sequence[int] | np.ndarray | None = None,
    first_guesses: Sequence[int] | np.ndarray | None = None,
) -> tuple[Catalogue, np.ndarray]:
    """Catalogue distinct solutions at the problem's present values. Collective on its ranks.

    They are ordered by rising index and otherwise as given, with the known ones first.

    Returns:
        The catalogue, and the place in it of each field.
    """
    rows, settings = (
        np.reshape(fields, (-1, problem.size)),
        {**problem.settings(), **(settings or {})},
    )
    order = np.argsort([np.inf if s.unstable is None else s.unstable for s in spectra], stable=True)
    found = Found(
        np.argsort(order),
        fingerprints(rows[:, : problem.field_size])[order],
        np.asarray(range(len(rows)) if first_guesses is None else first_guesses, np.int64)[order],
        np.asarray([1] * len(rows) if counts is None else counts, np.int64)[order],
    )
    details = {place: Details.of(problem, rows[i], spectra[i]) for place, i in enumerate(order)}
    integral, known = (
        (rows[:, : problem.field_size] @ problem.weights)[order],
        problem.description.known,
    )
    places, table = tabulate(found, details, integral, known, settings["functionals"])
    return Catalogue(table, settings, problem.layout), places


def tabulate(
    found: Found,
    details: Mapping[int, Details],
    integral: np.ndarray,
    known: Known,
    functional_names: Sequence[str],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Name and order the solutions. `details` is by their place in `found`.

    Returns:
        The solution of each guess, and the catalogue's arrays.
    """
    total = len(found.reached)
    table = {
        "known": np.full(total, -1, np.int32),
        "integral": integral,
        "count": found.reached,
        "first_guess": found.first_guess,
        "fingerprint": found.fingerprint,
        **{name: np.full(total, -1, np.int32) for name in COUNTS},
        "functionals": np.full((total, len(functional_names)), np.nan),
        "field_row": np.full(total, -1, np.int32),
    }
    fields: list[np.ndarray] = []
    unclaimed = dict(enumerate(known.items()))
    for index in sorted(details):
        values, counts, functionals, family = details[index]
        # On another processor, a chaotic solve that is repeated may end elsewhere.
        prints = np.vstack([found.fingerprint[index], fingerprints(values[None]), family])
        if groups(prints)[0][1:].all():
            continue
        table["functionals"][index] = functionals
        for name, count in zip(COUNTS, counts, strict=True):
            table[name][index] = count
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
