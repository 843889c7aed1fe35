"""The search for the branches of a `System`, in which the parameter moves during each solve."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ..numerics.protocols import INFLATION
from ..numerics.verification import are_same
from ..operators.systems import SystemOperator
from ..paths.points import Point
from ..search.system_solves import Reached, explored, newton, root_guesses
from .graph import BranchGraph
from .problem_path import ProblemPath

# A round hands on at most so many seeds. The next knows their branches.
_SEEDS_OF_A_ROUND = 8


class SystemRounds:
    """`passing` tests fields with their parameter, and gives those on no known branch as seeds."""

    def __init__(
        self,
        path: ProblemPath,
        graph: BranchGraph,
        samples: Sequence[float],
        seed: int,
        passing: Callable[[Sequence[tuple[np.ndarray, float]]], list[Point]],
    ) -> None:
        self._path, self._graph, self._passing = path, graph, passing
        self._samples, self._seed = samples, seed

    def seeds(self, operator: SystemOperator, index: int, count: int) -> list[Point]:
        """Solves in which the parameter may move, from values all over the interval."""
        path, random = self._path, np.random.default_rng([self._seed, index])
        (low, high), curves = path.interval, self._graph.curves
        # Half are spread evenly, and half over the decades on each side of zero or of an end.
        spread = (high - low) * 10 ** random.uniform(-5, 0, count) * random.choice([-1, 1], count)
        near = random.choice(np.unique([np.clip(0, low, high), low, high]), count)
        near = np.where(
            (near + spread < low) | (near + spread > high), near - spread, near + spread
        )
        if path.spans_decades:
            near = low * (high / low) ** random.random(count)
        s = np.clip(
            np.where(random.random(count) < 0.5, near, random.uniform(low, high, count)), low, high
        )
        s[: len(self._samples)] = self._samples[:count]
        path.set_parameter(s[index % count])
        amplitudes, parents = operator.probed(), np.empty(0)
        if curves:
            # At a special point's own value, a solve would only find it again, badly.
            places = np.vstack([curve.places[curve.numbers.kind == 0] for curve in curves])
            places = places[np.argsort(places[:, -1])]
            # Parents are points at about the same value. Some guesses start at the value of one.
            s[count // 2 :: 2] = random.choice(places[:, -1], len(s[count // 2 :: 2]))
            rows = np.searchsorted(places[:, -1], s) + random.integers(
                -2 * len(curves), 2 * len(curves), (3, count)
            )
            parents = places[np.clip(rows, 0, len(places) - 1), :-1]
        freedom = abs(np.where(random.random(count) < 0.7, spread, s)) * 10 ** random.uniform(
            -1, 1, count
        )
        freedom *= (random.random(count) < 0.7) & (np.arange(count) >= len(self._samples))
        guesses = root_guesses(amplitudes, parents, random, count)
        reached = explored(
            operator, amplitudes, guesses, random, s=s, freedom=freedom, interval=path.interval
        )
        assert reached.parameter is not None
        seeds: list[Point] = []
        places, errors = (
            np.column_stack([reached.fields, reached.parameter]),
            np.pad(reached.errors, [(0, 0), (0, 1)]),
        )
        new = np.flatnonzero(~self._are_known(operator, reached))
        for row in islice(
            (i for i in new if path.admits(places[i], errors[i])), 4 * _SEEDS_OF_A_ROUND
        ):
            seeds += self._passing([(reached.fields[row], float(reached.parameter[row]))])
            if len(seeds) == _SEEDS_OF_A_ROUND:
                break
        return seeds

    def _are_known(self, operator: SystemOperator, reached: Reached) -> np.ndarray:
        """A quick look at many solutions: whether a solve from a branch beside each leads to it."""
        is_known, s = np.zeros(len(reached.rows), bool), reached.parameter
        assert s is not None
        pairs = []
        for curve in self._graph.curves:
            places = curve.places
            shares = (s[:, None] - places[:-1, -1]) / np.diff(places[:, -1])
            rows, steps = np.nonzero((shares >= 0) & (shares <= 1))
            guesses = (
                places[steps, :-1] + shares[rows, steps, None] * np.diff(places, axis=0)[steps, :-1]
            )
            slack = (curve.numbers.scales + INFLATION * curve.numbers.errors)[steps + 1, :-1]
            near = are_same(abs(guesses - reached.fields[rows]), slack, reached.errors[rows])
            pairs.append((rows[near], guesses[near], slack[near]))
        if not any(rows.size for rows, _, _ in pairs):
            return is_known
        rows, guesses, slack = (np.concatenate(column) for column in zip(*pairs, strict=True))
        sizes = np.maximum(slack, reached.errors[rows]) + np.finfo(float).tiny ** 0.25
        own = newton(operator, guesses, sizes, s=s[rows])
        rows = rows[own.rows]
        is_same = are_same(abs(own.fields - reached.fields[rows]), own.errors, reached.errors[rows])
        is_known[rows[is_same]] = True
        return is_known
