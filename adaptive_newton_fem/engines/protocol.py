"""What a sweep asks of an engine."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..newton.iteration import Stretch
from ..solvers.result import SolveResult


class Outcomes(NamedTuple):
    """How the solves of one chunk ended, with one entry or row for each guess."""

    status: np.ndarray
    iterations: np.ndarray
    mean_step: np.ndarray  # NaN where no step was taken
    guess_size: np.ndarray  # max |guess|
    fields: np.ndarray  # the last iterates

    @classmethod
    def blank(cls, guesses: np.ndarray) -> "Outcomes":
        count = len(guesses)
        return cls(
            np.zeros(count, np.int8),
            np.zeros(count, np.int32),
            np.full(count, np.nan),
            np.maximum(guesses.max(axis=1), -guesses.min(axis=1)),
            np.empty_like(guesses),
        )

    def record(self, row: int, result: SolveResult, field: np.ndarray) -> None:
        self.status[row], self.iterations[row] = result.status, result.iterations
        if steps := [entry.step_size for entry in result.history]:
            self.mean_step[row] = sum(steps) / len(steps)
        self.fields[row] = field


type Chunks = Iterable[tuple[int, np.ndarray]]
type Observer = Callable[[int, int, np.ndarray], None]


class Engine(Protocol):
    """Solves from many guesses. An outcome depends on its own guess alone."""

    name: str
    precision: str  # of the factors, where they are good enough: "single" or "double"
    chunk_limits: tuple[int, int]  # the fewest and most guesses that suit one chunk

    def solve(
        self, chunks: Chunks, observer: Observer | None = None, stretch: Stretch | None = None
    ) -> Iterator[tuple[int, Outcomes]]:
        """Take (key, guesses) as room comes free, and yield (key, outcomes) as chunks finish.

        The observer, if any, gets the key, the row and the new iterate after every step.
        `stretch` maps rows of iterates and of updates to a factor on each step.
        """


class NotBatchable(ValueError):
    """The batched engine cannot solve this problem; the message says why."""
