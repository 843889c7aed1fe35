"""The whole bifurcation diagram from one call."""

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from .._checks import positive_number, whole_number
from .._environment import refuse_foreign_launcher
from .._parallel import aborting_if_alone, failing_together, on_root
from .._progress import announced, progress_bar
from .._tables import number
from ..basins.folder import held_folder
from ..problems.description import Problem, System
from ..search.find import find_solutions
from .diagram import Diagram
from .equation import equation_on_each_rank
from .exploring import Explorer, seed_arrays
from .storage import open_run, write_result
from .tracing import Seed

# Searches inside the interval are moved by this share of their spacing, since bifurcations like
# round values, and a search is at its worst on one.
_OFF_ROUND = 1 / math.pi**2
# An interval narrower than this share of its values leaves differences too few digits.
_NARROWEST = 1e-7
_NAMED_VALUES = 5  # in a warning
_IF_SINGULAR = "If a constant, a phase or a motion is free there, pin it."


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
    progress: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Diagram:
    """Find how the solutions of F(u, λ) = 0 change with λ, and where they bifurcate.

    It searches for solutions at several values of λ, and follows each both ways. It locates folds,
    branch points and Hopf points on the way, and follows the branches that cross at branch points.

    Collective: every rank passes the same arguments and gets the whole diagram, which does not
    depend on the number of ranks.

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
        samples: At how many values to search, both ends among them; or the values themselves.
            A branch is found if it exists at one of them, or is connected to one that does.
        guesses: Tried first in each search. This, `effort` and `seed` go to `find_solutions`.
        effort: Less than a search's own default, as one solution on a branch is enough.
        seed: Chooses the random guesses.
        max_branches: The most branches to follow. If there are more, the diagram says so.
        progress: Whether rank 0 shows a progress line in a long run.
        comm: The ranks that share the searches and the branches. Each holds the whole mesh.
    """
    refuse_foreign_launcher()
    shown = progress and comm.rank == 0
    with failing_together(comm):
        interval = _checked_interval(interval)
        values = _sample_values(samples, *interval)
        whole_number("max_branches", max_branches)
        seed = whole_number("seed", seed, at_least=0, at_most=2**63)
        effort = 0.0 if guesses is not None and effort == 0 else positive_number("effort", effort)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(aborting_if_alone(comm))
        with announced("Building the mesh and compiling the forms", shown=shown):
            equation = equation_on_each_rank(problem, parameter, interval, comm)
        request = {"samples": values, "effort": effort, "seed": seed}
        settings, run = equation.settings() | request, None
        if (folder := stack.enter_context(held_folder(out, comm))) is not None:
            run = on_root(comm, lambda: open_run(folder, settings, equation.identity() | request))

        explorer, unfinished = Explorer(equation, comm, run), []
        with progress_bar("Searching", len(values), "values", shown=shown) as bar:
            for index, value in enumerate(values):
                found = find_solutions(
                    problem.at(**{parameter: value}),
                    *(guesses, effort, seed, run.folder / f"search_{index}" if run else None),
                    progress=False,
                    comm=comm,
                )
                explorer.add_seeds(seed_arrays([Seed(s.values, value) for s in found.solutions]))
                unfinished += [value] * (effort > 0 and not found.exhausted)
                bar.update()
        with progress_bar("Following", None, "branches", shown=shown) as bar:
            is_whole = explorer.run(max_branches, bar.update)

        if not explorer.parts:
            raise ValueError(_why_nothing(explorer, parameter, values))
        warnings = on_root(comm, partial(_warnings, explorer, parameter, unfinished, is_whole))
        diagram = Diagram(explorer.atlas, settings, equation.problem.layout, warnings, equation)
        if run is not None:
            on_root(comm, partial(write_result, run, diagram, explorer.parts))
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
        shares = (np.arange(1, count - 1) + _OFF_ROUND) / (count - 1) if count > 1 else [0.5]
        return [float(low + share * (high - low)) for share in shares] + [low, high] * (count > 1)
    values = _finite_numbers(samples)
    if not values or not all(low <= value <= high for value in values):
        raise ValueError(f"samples must be a count, or values in the interval, not {samples!r}.")
    return values


def _named(parameter: str, values: Sequence[float]) -> str:
    distinct = list(dict.fromkeys(number(value, 4) for value in sorted(values)))
    more = ["…"] * (len(distinct) > _NAMED_VALUES)
    return f"{parameter} = {', '.join(distinct[:_NAMED_VALUES] + more)}"


def _why_nothing(explorer: Explorer, parameter: str, values: list[float]) -> str:
    if explorer.lost:
        return (
            f"No branch can be followed from the solutions at {_named(parameter, explorer.lost)}. "
            f"{_IF_SINGULAR}"
        )
    return (
        f"There is no solution to start from at {_named(parameter, values)}. Try another interval, "
        "more samples or effort, or guesses of your own."
    )


def _warnings(
    explorer: Explorer, parameter: str, unfinished: list[float], is_whole: bool
) -> list[str]:
    doubts = [
        (unfinished, "The search was still finding solutions at {}. Raise effort."),
        (explorer.lost, f"Solutions at {{}} could not be followed. {_IF_SINGULAR}"),
        (explorer.dead_ends, "No further branch was found at the branch point at {}."),
    ]
    warnings = [text.format(_named(parameter, values)) for values, text in doubts if values]
    if not is_whole:
        warnings.append(f"There are more than {len(explorer.parts)} branches. Raise max_branches.")
    return warnings
