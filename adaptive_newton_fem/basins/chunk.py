"""The records of one chunk of guesses: the unit that is shared out and stored."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engines.protocol import Outcomes
from ..newton.status import Status
from ..newton.verdict import TOLERANCE
from ..results.catalogue import relabelled
from ..results.fingerprints import WIDTH, groups
from ..results.tabulation import Found

RECORD_COLUMNS = ("status", "iterations", "mean_step", "integral")


class Chunk(NamedTuple):
    """One entry for each guess in the first five arrays; for each solution met, in the last two."""

    status: np.ndarray
    iterations: np.ndarray
    mean_step: np.ndarray
    integral: np.ndarray
    label: np.ndarray  # which of this chunk's solutions; −1 for none
    fingerprint: np.ndarray
    first_guess: np.ndarray  # counted over the whole sweep


def summarise(
    outcomes: Outcomes,
    start: int,
    weights: np.ndarray,
    fingerprints: Callable[[np.ndarray], np.ndarray],
) -> tuple[Chunk, np.ndarray]:
    """The chunk that begins at guess `start`, and the field of each of its solutions."""
    rows = np.flatnonzero(outcomes.status == Status.CONVERGED)
    unknowns = outcomes.fields[rows]
    fields = unknowns[:, : weights.size]  # any scalars come after these
    sizes = np.maximum(fields.max(axis=1), -fields.min(axis=1))
    # What is left on the way to zero has no digits in common, so make it exactly zero.
    fields[sizes <= 2 * TOLERANCE * outcomes.guess_size[rows]] = 0
    prints = fingerprints(unknowns)

    count = len(outcomes.status)
    integral, label = np.full(count, np.nan), np.full(count, -1, np.int32)
    # Unlike a BLAS product, this rounds a row in the same way wherever it stands.
    integral[rows] = np.einsum("gp,p->g", fields, weights)
    label[rows], firsts = groups(prints)
    records = (outcomes.status, outcomes.iterations, outcomes.mean_step, integral, label)
    return Chunk(*records, prints[firsts], start + rows[firsts]), unknowns[firsts]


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


class FieldCache:
    """The first few distinct fields that a team meets, kept to save solving for them again."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._prints = capacity, np.empty((0, WIDTH))
        self._held: list[tuple[int, np.ndarray]] = []  # each with the lowest guess that gave it

    def offer(self, chunk: Chunk, fields: np.ndarray) -> None:
        count = len(self._held)
        labels, firsts = groups(np.concatenate([self._prints, chunk.fingerprint]))
        places = firsts[labels[count:]]
        for row in np.flatnonzero(places < count):  # chunks need not finish in their order
            if (guess := int(chunk.first_guess[row])) < self._held[places[row]][0]:
                self._held[places[row]] = guess, fields[row].copy()
        new = firsts[firsts >= count][: self._capacity - count] - count
        self._prints = np.concatenate([self._prints, chunk.fingerprint[new]])
        self._held += zip(chunk.first_guess[new].tolist(), fields[new], strict=True)

    def take(self, guesses: list[int]) -> dict[int, np.ndarray]:
        """Those of the fields that were reached from these guesses."""
        by_guess = dict(self._held)
        return {guess: by_guess[guess] for guess in guesses if guess in by_guess}
