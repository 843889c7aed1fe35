"""The whole bifurcation diagram from one call."""

import gc
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from .._checks import positive_number, whole_number
from .._environment import refuse_foreign_launcher
from .._parallel import aborting_if_alone, failing_together, on_root, say
from .._progress import announced, progress_bar
from .._tables import number
from .._teams import Teams
from ..guesses.family import Guesses, as_guesses
from ..problems.description import Problem, System
from ..problems.identity import EXACT
from ..problems.limits import sharing_memory
from ..results.folder import held_folder
from ..search.search import Searcher
from .diagram import Diagram
from .exploring import Explorer
from .problem_path import ProblemPath, in_each_team, on_this_rank
from .released import inherited_solutions
from .reporting import Reporter
from .seeding import Seeding
from .storage import open_run, write_result
from .tracing import FAILURES

# An interval narrower than this share of its values leaves differences too few digits.
_NARROWEST = 1e-7


def follow_branches(
    problem: Problem | System,
    parameter: str,
    interval: tuple[float, float],
    out: str | os.PathLike | None = None,
    *,
    samples: int | Sequence[float] = 5,
    guesses: object = None,
    effort: float = 0.3,
    seed: int = 0,
    max_branches: int = 200,
    ranks_per_solve: int = 1,
    progress: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Diagram:
    """Find how the solutions of F(u, λ) = 0 change with λ, and where they bifurcate.

    It follows each solution that it knows both ways, locates folds, branch points and Hopf points
    on the way, and follows the branches that cross at branch points. Then it searches for solutions
    that lie on none of those.

    Collective: every rank passes the same arguments and gets the whole diagram, which does not
    depend on the number of teams.

    Example:
        >>> cusp = System(size=1, f=lambda x, a: [x[0] ** 3 - 3 * x[0] - a], parameters={"a": 0})
        >>> diagram = follow_branches(cusp, "a", (-3, 3), samples=2)
        >>> [(point.kind, round(point.parameter, 6)) for point in diagram.points]
        [('fold', -2.0), ('fold', 2.0)]

    Args:
        problem: What to solve. Its other parameters keep their values.
        parameter: The name of one of its `parameters`.
        interval: The least and the greatest value.
        out: A folder in which each search and branch is stored. The same call resumes there.
        samples: At how many values to search at least, both ends among them; or the values
            themselves. Where searching is cheap, it goes on at others.
        guesses: Tried first, at each sample. These and `effort` are as for `find_solutions`.
        effort: Less than a search's own default, as one solution on a branch is enough.
        seed: Chooses the random guesses.
        max_branches: The most branches to follow. If there are more, the diagram says so.
        ranks_per_solve: Split the ranks into teams of this size, each with a distributed mesh.
        progress: Whether rank 0 shows a progress line in a long run.
        comm: The ranks that share the searches and the branches.
    """
    refuse_foreign_launcher()
    shown = progress and comm.rank == 0
    with failing_together(comm):
        interval = _checked_interval(interval)
        values = _sample_values(samples, *interval)
        whole_number("max_branches", max_branches)
        team_size = whole_number("ranks_per_solve", ranks_per_solve)
        if team_size > 1 and isinstance(problem, System):
            raise ValueError("A System has no mesh to spread. Leave out ranks_per_solve.")
        seed = whole_number("seed", seed, at_least=0, at_most=2**63)
        effort = 0.0 if guesses is not None and effort == 0 else positive_number("effort", effort)
    teams = Teams(comm, team_size)
    with ExitStack() as stack:
        stack.callback(teams.free)
        if team_size > 1:
            # Distributed objects must be destroyed in the same order on every rank.
            stack.callback(gc.collect)
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(sharing_memory(comm))
        stack.enter_context(aborting_if_alone(comm))
        given = None if guesses is None else as_guesses(guesses)
        request = {"samples": values, "effort": effort, "seed": seed}
        job = _Job(problem, parameter, interval, given, request, max_branches, shown)
        return _diagram(job, teams, lambda: stack.enter_context(held_folder(out, comm)))


class _Job(NamedTuple):
    """The checked arguments."""

    problem: Problem | System
    parameter: str
    interval: tuple[float, float]
    given: Guesses | None
    request: dict[str, Any]
    max_branches: int
    shown: bool


def _diagram(job: _Job, teams: Teams, hold_folder: Callable[[], Path | None]) -> Diagram:
    comm, is_serial, (problem, parameter, interval, *_) = teams.world, teams.comm.size == 1, job

    def prepared(path: ProblemPath) -> tuple[ProblemPath, Searcher]:
        return path, Searcher(path.operator, job.given, None, "auto" if is_serial else "petsc")

    with announced("Building the mesh and compiling the forms", shown=job.shown):
        path, searcher = in_each_team(problem, parameter, interval, teams, prepared)
    if searcher.strategy.notice:
        say(comm, searcher.strategy.notice)
    settings, run, inherited = path.settings() | job.request, None, []
    if (folder := hold_folder()) is not None:
        marks = job.request | {f"{EXACT}the guesses": searcher.marks_of_guesses()}
        identity = teams.on_first(path.identity) | marks
        run = on_root(comm, partial(open_run, folder, settings, identity))
        inherited = on_root(comm, partial(inherited_solutions, run))

    explorer = Explorer(path, searcher.examiner, teams, run, job.max_branches)
    seeding = Seeding(path, searcher, explorer.graph, job.request, teams, run)
    layout = path.problem.layout
    with progress_bar("Following", None, "branches", shown=job.shown) as bar:
        report = Reporter(bar, parameter, explorer, seeding, run, layout, comm)
        report.on_search()
        for seeds in seeding.batches(inherited):
            explorer.add_seeds(seeds)
            explorer.run(report.on_branch, report.on_point)
            report.on_search()
            if not explorer.is_whole:
                break

    warnings = teams.on_first(partial(_warnings, explorer, parameter, seeding))
    if not explorer.parts:
        samples = job.request["samples"]
        raise ValueError(
            f"No branch can be followed. {' '.join(warnings)}"
            if warnings
            else f"There is no solution to start from at {_named(parameter, samples)}. "
            "Try another interval, more samples or effort, or guesses of your own."
        )
    # `Diagram.at` is not collective, so it cannot use a team's mesh.
    own_path = (lambda: path) if is_serial else partial(on_this_rank, problem, parameter, interval)
    diagram = Diagram(explorer.graph, settings, layout, warnings, own_path, report.searched())
    if run is not None:
        on_root(comm, partial(write_result, run, diagram, explorer))
    return diagram


def _finite_numbers(values: object) -> list[float] | None:
    listed = list(values) if isinstance(values, Iterable) else [None]
    if all(isinstance(value, numbers.Real) and math.isfinite(value) for value in listed):
        return [float(value) for value in listed]  # type: ignore[arg-type]
    return None


def _checked_interval(interval: object) -> tuple[float, float]:
    ends = _finite_numbers(interval)
    if ends is None or len(ends) != 2:
        raise ValueError(f"The interval must be two finite numbers, not {interval!r}.")
    low, high = ends
    if not low < high:
        raise ValueError(
            f"The interval from {low:g} to {high:g} is empty. Give the lower end first."
        )
    if not _NARROWEST * max(-low, high) < high - low < math.inf:
        raise ValueError(
            f"The interval from {low!r} to {high!r} is beyond what doubles resolve. Let the "
            "parameter be the distance from its middle, in a unit that suits it."
        )
    return low, high


def _sample_values(samples: int | Sequence[float], low: float, high: float) -> list[float]:
    """The ends come last, as they are the likeliest to be singular."""
    if isinstance(samples, numbers.Number):
        count = whole_number("samples", samples, at_most=1000)
        # Bifurcations like round values, and a search is at its worst on one.
        shares = (np.arange(1, count - 1) + 1 / math.pi**2) / (count - 1) if count > 1 else [0.5]
        return [float(low + share * (high - low)) for share in shares] + [low, high] * (count > 1)
    values = _finite_numbers(samples)
    if not values or not all(low <= value <= high for value in values):
        raise ValueError(f"samples must be a count, or values in the interval, not {samples!r}.")
    return values


def _named(parameter: str, values: Sequence[float]) -> str:
    distinct = list(dict.fromkeys(number(value, 4) for value in sorted(values)))
    return f"{parameter} = {', '.join(distinct[:5] + ['…'] * (len(distinct) > 5))}"


def _warnings(explorer: Explorer, parameter: str, seeding: Seeding) -> list[str]:
    lost, curves = explorer.lost(), [curve.numbers for curve in explorer.graph.curves]
    places = [j.sightings[0] for j in explorer.dead_ends if len(j.branches) < 2]
    # Seeds that all lie on the one branch that is known there have found nothing either.
    places += [
        j.sightings[0]
        for j in explorer.graph.junctions
        if len(j.branches) > len(j.sightings) == len(set(j.branches)) == 1
    ]
    dead_ends = [explorer.graph.curves[branch].point(index) for branch, index in places]
    doubts = {
        "The search was still finding solutions at {}. Raise effort.": seeding.unfinished,
        "Further solutions at {} have features as fine as the mesh, and were not "
        "followed. Pass effort=1 to follow them.": seeding.left_out,
        "Solutions at {} form a continuum, and could not be followed. Pin the constant, phase or "
        "motion that is free there.": [s for s, is_on_continuum in lost if is_on_continuum],
        "Solutions at {} could not be followed, as the Jacobian is singular or no step from them "
        "converges.": [s for s, is_on_continuum in lost if not is_on_continuum],
        "No further branch was found at the branch point at {}.": [
            p.s if abs(p.s) > p.error[-1] else 0.0 for p in dead_ends
        ],
        "A branch may go on beyond {}, where it could not be followed.": [
            s for c in curves for s in c.parameter[[0, -1]][np.isin(c.ends, FAILURES)]
        ],
        "Stability changes or the Jacobian is singular near {}, but no special point could be "
        "located there.": [s for c in curves for s in c.parameter[c.doubt == 1]],
        "The eigenvalues were not found at {}, so stability is unknown there and Hopf points may "
        "be missing.": [s for c in curves for s in c.parameter[c.doubt == 2]],
    }
    warnings = [text.format(_named(parameter, values)) for text, values in doubts.items() if values]
    if not explorer.is_whole:
        warnings.append(f"There are more than {len(explorer.parts)} branches. Raise max_branches.")
    return warnings
