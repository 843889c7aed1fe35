"""Finding the solutions of a problem, given only the problem."""

import json
import os
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from .._checks import positive_number, whole_number
from .._environment import refuse_foreign_launcher
from .._parallel import aborting_if_alone, failing_together, on_root, say
from .._progress import announced, progress_bar
from ..basins.folder import StoredRun, held_folder, stored_engine
from ..basins.result import prefixed
from ..basins.tabulation import catalogue_of
from ..engines.choice import check_engine
from ..guesses.base import Domain, Guesses
from ..guesses.combined import described
from ..guesses.given import as_guesses
from ..newton.rule import StepRule
from ..problems.building import Discrete, built_on_each_rank, require_problem
from ..problems.description import Problem, System
from ..problems.discrete import checksum
from ..steps.corrected import rule_or_default
from .collection import Collection
from .effort import Effort
from .equations import Equations
from .methods import Solvers
from .result import SearchResult
from .rounds import Rounds
from .store import KIND, PROGRESS, RESULT, read_progress
from .terrain import survey

# A stored search knows the user's guesses by so many of their fields.
_SAMPLED_GUESSES = 7


def find_solutions(
    problem: Problem | System,
    guesses: object = None,
    effort: float = 1.0,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    *,
    step: StepRule | None = None,
    engine: str = "auto",
    progress: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> SearchResult:
    """Search for every solution of a problem, with no guesses and no tuning.

    The search probes the residual for the sizes that matter, and solves from random fields of
    those sizes, from known solutions pushed along their softest modes, and from their mirror
    images and mixtures, with and without deflation. It ends when rounds find nothing new, or when
    the effort is spent. Every listed solution has passed a residual check.

    Collective: every rank passes the same arguments and gets the whole result, which depends on
    the seed and not on the number of ranks.

    Example:
        >>> from adaptive_newton_fem import problems
        >>> wells = problems.System(size=2, f=lambda x: [x[0] ** 3 - x[0], x[1] ** 3 - 4 * x[1]])
        >>> found = find_solutions(wells)
        >>> [solution.morse_index for solution in found.solutions], found.exhausted
        ([0, 0, 0, 0, 1, 1, 1, 1, 2], True)

    Args:
        problem: What to solve.
        guesses: Guesses to try first: a family, a catalogue or a list of `Function`s. The last
            two may come from another mesh.
        effort: Multiplies how long the search waits for a new solution, and the most guesses that
            it tries. With 0, it tries only `guesses`.
        seed: Chooses the random guesses.
        out: A folder in which each round is stored. The same call resumes there, and one with more
            effort goes on.
        step: The rule for `guesses` and for a share of the search's own; `CorrectedPrediction()`
            if omitted. The rest take classical steps of limited length.
        engine: "batched", "petsc", or "auto" for the first wherever it applies.
        progress: Whether rank 0 shows a progress line in a long search.
        comm: The ranks that share the work. Each holds the whole mesh.
    """
    refuse_foreign_launcher()
    with ExitStack() as stack:
        with failing_together(comm):
            require_problem(problem)
            if guesses is None or effort != 0:
                positive_number("effort", effort)
            seed = whole_number("seed", seed, at_least=0, at_most=2**63)
            check_engine(engine)
            rule_or_default(step)
        folder = stack.enter_context(held_folder(out, comm))
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(aborting_if_alone(comm))
        given = None if guesses is None else as_guesses(guesses)
        if folder is not None and engine == "auto":
            engine = on_root(comm, partial(stored_engine, folder, KIND))
        shown = progress and comm.rank == 0
        with announced("Building the mesh and compiling the forms", shown=shown):
            search = _Search(problem, given, seed, step, engine, comm)
        if folder is not None:
            search.open_store(folder, progress)
        return search.run(float(effort), shown)


class _Search:
    """The stages of one search. All are collective."""

    def __init__(
        self,
        problem: Problem | System,
        given: Guesses | None,
        seed: int,
        step: StepRule | None,
        engine: str,
        comm: MPI.Intracomm,
    ) -> None:
        self._comm, self._given = comm, given
        self._store: StoredRun | None = None

        def prepare(discrete: Discrete) -> None:
            self._problem = discrete
            equations = Equations(discrete)
            if given is not None:
                domain = Domain(equations.size, equations.layout, ~equations.free)
                make = given._maker(domain, given._basis(domain))
                self._given_fields = lambda rows: make(given.parameters[rows])
            self._known = Collection(equations, survey(equations))
            self._solvers = Solvers(self._known, engine, step)

        built_on_each_rank(problem, comm, prepare)
        if self._solvers.notice:
            say(comm, self._solvers.notice)
        self._rounds = Rounds(self._known, self._solvers, seed, comm)
        self._request = {
            "seed": seed,
            "step": repr(self._solvers.rule),
            "engine": self._solvers.engine,
            "guesses": None if given is None else described(given),
        }

    def open_store(self, folder: Path, tells: bool) -> None:
        """Begin in the folder, or go on from its last round."""

        def opened() -> StoredRun:
            identity = self._problem.identity() | self._request
            if self._given is not None:
                samples = np.linspace(0, len(self._given) - 1, _SAMPLED_GUESSES).astype(np.int64)
                identity["fields of the guesses"] = [checksum(self._given_fields(samples))]
            return StoredRun.open(folder, KIND, self._problem.settings() | self._request, identity)

        self._store = on_root(self._comm, opened)
        state, news = on_root(self._comm, partial(read_progress, self._store))
        if news and (tells or state is None):
            say(self._comm, news)
        if state is not None:
            self._rounds.restore(state)

    def run(self, effort: float, shown: bool) -> SearchResult:
        rounds, known, tally = self._rounds, self._known, self._rounds.tally
        given = 0 if self._given is None else len(self._given)
        limits = Effort(effort, known, tally, given)
        with progress_bar("Searching", None, "guesses", initial=tally.tried, shown=shown) as bar:
            while not limits.is_over():
                if tally.given < given:
                    rounds.follow(self._given_fields, given)
                else:
                    rounds.explore()
                if (store := self._store) is not None:
                    on_root(self._comm, partial(store.write, PROGRESS, rounds.state()))
                bar.set_postfix_str(f"solutions: {len(known):,}", refresh=False)
                bar.update(tally.tried - bar.n)
        summary = asdict(tally) | {"exhausted": limits.is_exhausted()}
        return SearchResult(on_root(self._comm, partial(self._result, effort, summary)))

    def _result(self, effort: float, summary: dict[str, object]) -> dict[str, np.ndarray]:
        entries = sorted(self._known.entries, key=lambda entry: entry.group)
        layout = self._problem.layout
        solutions, places = catalogue_of(
            self._problem,
            [entry.values for entry in entries],
            self._request | {"effort": effort},
            [entry.count for entry in entries],
            [entry.first_guess for entry in entries],
            [entry.spectrum for entry in entries],
        )
        arrays = {
            "settings": np.array(json.dumps(solutions.settings, ensure_ascii=False)),
            "summary": np.array(json.dumps(summary)),
            "group": np.array([entry.group for entry in entries], np.int32)[np.argsort(places)],
            **prefixed("solutions_", solutions.arrays()),
            **prefixed("layout_", layout.arrays() if layout else {}),
        }
        if self._store is not None:
            self._store.write(RESULT, arrays)
        return arrays
