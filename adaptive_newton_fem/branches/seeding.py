"""Where branches begin: at solutions that need no search, and then at what searches find.

Each search knows the branches that have been followed, and looks for what lies on none of them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._parallel import on_root
from .._teams import Teams
from ..engines.petsc import PetscEngine
from ..numerics.verification import Root
from ..operators.pinned import verified_member
from ..operators.systems import SystemOperator
from ..paths.points import Point
from ..problems.building import is_admissible
from ..problems.discrete import DiscreteProblem
from ..results.folder import StoredRun
from ..search.collection import Entry
from ..search.copies import Invariants
from ..search.effort import LEAST_WAIT, Effort
from ..search.search import Searcher, stored_state
from ..search.strategies import FieldStrategy
from .exploring import Arrays, seed_arrays
from .graph import BranchGraph
from .problem_path import ProblemPath, typical_value
from .system_rounds import SystemRounds

SEARCHES = "searches"
# At effort 1, a search on a mesh waits for this many guesses for each point that has been followed.
# On a cheap problem it may spend this much work anyway, in guesses times entries of the Jacobian.
_GUESSES_PER_POINT, _FREE_WORK = 0.5, 5e6
_BATCH = 8  # guesses that the batched engine solves side by side


def _seed(root: Root | Entry, s: float) -> Point:
    z, error = np.append(root.values, s), np.append(root.error, 0.0)
    return Point(z, 0 * z, error, 0 * error)


class Seeding:
    """Every rank has one, and all go through its `batches` together.

    Attributes:
        unfinished: The values at which a search was still finding solutions when it had to end.
        left_out: The values at which solutions were found that the mesh does not resolve.
        searched: The values at which it has searched. A `System`'s own guesses have any values.
        guesses: How many have been tried.
    """

    def __init__(
        self,
        path: ProblemPath,
        searcher: Searcher,
        graph: BranchGraph,
        request: dict,
        teams: Teams,
        run: StoredRun | None,
    ) -> None:
        self._path, self._searcher, self._graph = path, searcher, graph
        self._teams, self._comm, self._run = teams, teams.world, run
        self._samples, self._effort, self._seed = (
            request[n] for n in ("samples", "effort", "seed")
        )
        self.unfinished: list[float] = []
        self.left_out: list[float] = []
        self.searched: list[float] = []
        self.guesses = 0

    def batches(self, inherited: Sequence[tuple[np.ndarray, float]]) -> Iterator[Arrays]:
        """Seeds, each batch of which must be followed before the next is asked for.

        `inherited` are fields with their parameter, which an earlier release has found.
        """
        if inherited:
            yield self._stored(
                "inherited", partial(self._on_first, partial(self._passing, inherited))
            )
        limits, is_system = (
            self._searcher.effort(self._effort),
            isinstance(self._path.operator, SystemOperator),
        )
        if self._searcher.given_count:
            for index, s in enumerate(self._samples):
                yield self._searched(f"given_{index}", s, limits._replace(budget=0), is_given=True)
        if self._effort:
            yield from self._of_a_system(limits) if is_system else self._on_a_mesh(limits)

    def _stored(self, name: str, find: Callable[[], Arrays]) -> Arrays:
        run, file = self._run, f"{SEARCHES}/{name}.npz"
        if run is not None and (stored := on_root(self._comm, partial(stored_state, run, file))):
            return stored
        seeds = find()
        if run is not None:
            on_root(self._comm, partial(run.write, file, seeds))
        return seeds

    def _on_first(self, find: Callable[[], list[Point]]) -> Arrays:
        return self._teams.on_first(np.errstate(all="ignore")(lambda: seed_arrays(find())))

    def _passing(self, starts: Sequence[tuple[np.ndarray, float]]) -> list[Point]:
        """The solutions that Newton's method reaches from these fields, and that are new."""
        path, seeds = self._path, []
        for values, s in starts:
            path.set_parameter(s)
            root = verified_member(path.operator, path.operator.owned(values))
            if root and is_admissible(path.problem, path.operator.whole(root.values), root.error):
                seed = _seed(root._replace(values=path.operator.whole(root.values)), s)
                seeds += [seed] * (self._graph.branch_of_seed(path, seed.z, seed.error) is None)
        return seeds

    def _searched(self, name: str, s: float, limits: Effort, is_given: bool = False) -> Arrays:
        def find() -> Arrays:
            with self._teams.working(), np.errstate(all="ignore"):
                known = [
                    Entry(root.values, root.error, Invariants(max(growing, 0)), count=2)
                    for root, growing in self._graph.solutions_at(self._path, s)
                ]
                self._path.set_parameter(s)
            rounds = self._searcher.run(
                limits._replace(most_solutions=limits.most_solutions + len(known)),
                self._seed,
                self._teams,
                store=(self._run, f"{SEARCHES}/{name}_rounds.npz") if self._run else None,
                known=known,
                tries_given=is_given,
                skips_rough=self._path.is_costly and self._effort < 1 and not is_given,
            )
            seeds = [_seed(entry, s) for entry in rounds.known.entries[len(known) :]]
            is_cut_short = not is_given and not limits.is_exhausted(rounds.known, rounds.tally)
            return seed_arrays(seeds) | {
                "is_cut_short": np.array(is_cut_short and len(seeds) > 0),
                "left_out": np.array(rounds.left_out),
                "guesses": np.array(rounds.tally.tried),
            }

        seeds = self._stored(name, find)
        self.unfinished += [s] * bool(seeds["is_cut_short"])
        self.left_out += [s] * bool(seeds.get("left_out", 0))
        self.guesses += int(seeds.get("guesses", 0))
        self.searched += [s] * (s not in self.searched)
        return seeds

    def _on_a_mesh(self, limits: Effort) -> Iterator[Arrays]:
        path, strategy = self._path, self._searcher.strategy
        assert isinstance(strategy, FieldStrategy)

        def base() -> np.ndarray:
            return path.problem.completed(strategy.smooth.base()[None, : path.problem.field_size])[
                0
            ]

        def at_rest() -> list[Point]:
            # Without a load, the Dirichlet data alone often solve the problem.
            for s in [0.0] * path.contains(0) + sorted(self._samples, key=abs)[1::-1]:
                path.set_parameter(s)
                if seeds := self._passing([(base(), s)]):
                    return seeds
            # Otherwise the solver has other means than Newton's steps.
            assert isinstance(path.problem, DiscreteProblem)
            solver = PetscEngine(path.problem, strategy.rule, strategy.rule.iteration_limit, True)
            return self._passing([(solver.solve_one(base())[1], s)])

        yield self._stored("at_rest", partial(self._on_first, at_rest))
        if path.is_costly and not path.spans_decades:
            with self._teams.working(), np.errstate(all="ignore"):
                path.set_parameter(typical_value(path.interval))
                strategy.keep_amplitudes()
        # The general engine takes about ten times as long for a guess.
        cost = 1 if strategy.engine == "batched" else 10
        wait = max(limits.patience / 2 / cost, LEAST_WAIT / cost**0.5)
        budget = max(limits.budget / cost, 3 * LEAST_WAIT)

        def waiting(most: float) -> Effort:
            """Where guesses are costly, they keep in proportion to the points that are followed."""
            if points := sum(map(len, self._graph.curves)):
                free = 0 if path.is_costly else _FREE_WORK / path.operator.entries / cost**0.5
                due = self._effort * max(_GUESSES_PER_POINT * points / cost, free)
                batch = _BATCH if strategy.engine == "batched" else _BATCH // 2
                most = min(most, batch * max(due // batch, 1))
            return limits._replace(patience=most, budget=budget, first_round=int(most))

        for index, s in enumerate(self._samples):
            yield self._searched(f"sample_{index}", s, waiting(wait))
        further = self._further_values(int(2 * waiting(wait).patience / LEAST_WAIT) - 2)
        for index, s in enumerate(further):
            yield self._searched(f"further_{index}", s, waiting(min(wait, LEAST_WAIT / 2)))

    def _further_values(self, count: int) -> list[float]:
        """Values that halve the widest gaps between the samples, and more in each empty decade."""
        path, values = self._path, sorted({*self._samples, *self._path.interval})
        further: list[float] = []
        while True:
            ends = np.array([values[:-1], values[1:]])
            ratios = abs(np.log(ends[1] / ends[0])) if path.is_logarithmic else np.zeros(1)
            # A cheap problem gets up to four values in a decade, and any gets one.
            if ratios.max() > math.log(10) / np.clip(count / 2, 1, 4):
                low, high = ends[:, ratios.argmax()]
                further.append(float(np.sign(low) * math.sqrt(low * high)))
            elif len(further) < count:
                further.append(
                    float(
                        ends[:, np.diff(values).argmax()] @ [1 - 1 / math.e**0.7, 1 / math.e**0.7]
                    )
                )
            else:
                return further
            values = sorted([*values, further[-1]])

    def _of_a_system(self, limits: Effort) -> Iterator[Arrays]:
        operator, strategy = self._path.operator, self._searcher.strategy
        assert isinstance(operator, SystemOperator)
        size = strategy.task_size * (4 if operator.is_vectorised else 1 / 2)
        patience = max(limits.patience / strategy.task_size, 2)  # in rounds
        rounds = SystemRounds(self._path, self._graph, self._samples, self._seed, self._passing)
        last_new = index = 0
        while index - last_new < max(patience, last_new):
            before, index = len(self._graph.curves), index + 1
            find = partial(rounds.seeds, operator, index, int(size))
            yield self._stored(f"round_{index}", partial(self._on_first, find))
            self.guesses += int(size)
            last_new = index if len(self._graph.curves) > before else last_new
