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
from .._teams import Teams
from ..engines.choice import check_engine
from ..guesses.family import as_guesses, described
from ..newton.rule import StepRule
from ..operators.choice import operator_of
from ..problems.building import built_in_each_team, require_problem
from ..problems.description import Problem, System
from ..problems.limits import sharing_memory
from ..results.arrays import prefixed
from ..results.folder import StoredRun, held_folder, stored_choice
from ..results.tabulation import catalogue_of
from ..steps.corrected import rule_or_default
from .result import SearchResult
from .rounds import Rounds
from .search import Searcher
from .store import KIND, PROGRESS, RESULT, news_of_progress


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
    the effort is spent. Every listed solution has passed the test of a solution.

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
        step: The rule for `guesses` and, on a mesh, for a share of the search's own;
            `CorrectedPrediction()` if omitted. The rest take classical steps of limited length.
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
        stack.enter_context(sharing_memory(comm))
        stack.enter_context(aborting_if_alone(comm))
        given = None if guesses is None else as_guesses(guesses)
        if folder is not None and engine == "auto":
            engine = on_root(comm, partial(stored_choice, folder, KIND, "engine"))
        shown = progress and comm.rank == 0
        with announced("Building the mesh and compiling the forms", shown=shown):
            teams = Teams(comm, 1)
            searcher = built_in_each_team(
                problem, teams, lambda built: Searcher(operator_of(built), given, step, engine)
            )
        if searcher.strategy.notice:
            say(comm, searcher.strategy.notice)
        request = {
            "seed": seed,
            "step": repr(searcher.strategy.rule),
            "engine": searcher.strategy.engine,
            "guesses": None if given is None else described(given),
        }
        run = None
        if folder is not None:
            run = on_root(comm, partial(_opened, folder, searcher, request))
            if news := on_root(comm, partial(news_of_progress, run, progress)):
                say(comm, news)
        limits = searcher.effort(effort)
        with progress_bar("Searching", None, "guesses", shown=shown) as bar:

            def report(rounds: Rounds) -> None:
                bar.set_postfix_str(f"solutions: {len(rounds.known):,}", refresh=False)
                bar.update(rounds.tally.tried - bar.n)

            store = (run, PROGRESS) if run else None
            rounds = searcher.run(limits, seed, teams, store=store, report=report)
        is_exhausted = limits.is_exhausted(rounds.known, rounds.tally)
        settings = request | {
            "effort": float(effort),
            "has_symmetry": bool(searcher.examiner.symmetry),
        }
        return SearchResult(on_root(comm, partial(_result, rounds, settings, is_exhausted, run)))


def _opened(folder: Path, searcher: Searcher, request: dict) -> StoredRun:
    problem = searcher.examiner.operator.problem
    identity = problem.identity() | request
    if searcher.given_count:
        identity["fields of the guesses"] = searcher.marks_of_guesses()
    return StoredRun.open(folder, KIND, problem.settings() | request, identity)


def _result(
    rounds: Rounds, settings: dict, is_exhausted: bool, run: StoredRun | None
) -> dict[str, np.ndarray]:
    problem = rounds.known.examiner.operator.problem
    entries = sorted(rounds.known.entries, key=lambda entry: entry.group)
    solutions, places = catalogue_of(
        problem,
        [entry.values for entry in entries],
        [entry.spectrum for entry in entries if entry.spectrum],
        settings,
        [entry.count for entry in entries],
        [entry.first_guess for entry in entries],
    )
    arrays = {
        "settings": np.array(json.dumps(solutions.settings, ensure_ascii=False)),
        "summary": np.array(json.dumps(asdict(rounds.tally) | {"exhausted": is_exhausted})),
        "group": np.array([entry.group for entry in entries], np.int32)[np.argsort(places)],
        **prefixed("solutions_", solutions.arrays()),
        **prefixed("layout_", problem.layout.arrays() if problem.layout else {}),
    }
    if run is not None:
        run.write(RESULT, arrays)
    return arrays
