"""From a problem's name and the flags to the problem, its sets of guesses and the rules."""

from argparse import Namespace

from mpi4py import MPI

import numpy as np

from .. import guesses
from .._checks import positive_number, require_memory, whole_number
from .._parallel import failing_together, say
from .._progress import announced
from .._teams import Teams
from ..guesses import Guesses
from ..newton.rule import StepRule
from ..problems import Problem, System
from ..problems.limits import sharing_memory
from ..problems.spaces import build_space
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from ..steps.flow import NewtonFlow
from ..steps.prediction import Prediction
from .loading import named_guesses, named_problem

_PAPER_AMPLITUDES = {"cubic-square": 8.0, "cubic-interval": 4.0, "bratu": 6.0}
_DIMENSIONS = {"cubic-square": 2, "cubic-interval": 1, "bratu": 1}
_FAMILIES = ("hats", "hills", "bumps", "modes", "random")


def chosen_rules(flags: Namespace) -> dict[str, StepRule]:
    corrected = CorrectedPrediction() if flags.theta is None else CorrectedPrediction(flags.theta)
    rules = {"classical": FixedStep(1.0), "adaptive": Prediction(flags.tau), "corrected": corrected}
    names = [*flags.rules, *["corrected"] * (flags.theta is not None)]
    return {name: rules[name] for name in names} | (
        {"flow": NewtonFlow()} if flags.fidelity else {}
    )


def plan(
    name: str, flags: Namespace, comm: MPI.Intracomm
) -> tuple[Problem | System, dict[str, Guesses]]:
    """The problem, and its sets of guesses by name. Collective."""
    with failing_together(comm):
        problem, own = named_problem(name, flags)
        if flags.guesses is not None and flags.guesses not in _FAMILIES:
            own = named_guesses(
                flags.guesses, f"--guesses takes {', '.join(_FAMILIES)} or file.py:name"
            )
        if flags.guesses in _FAMILIES:
            own = None
        if own is not None and (flags.resolution or flags.amplitude or flags.paper_size):
            raise ValueError("Your file sets the guesses, so leave out the flags that size them.")
    if own is not None:
        return problem, {"": own}

    amplitude = _PAPER_AMPLITUDES.get(name, 4.0) if flags.amplitude is None else flags.amplitude
    positive_number("--amplitude", amplitude)
    if flags.resolution is not None:
        whole_number("--resolution", flags.resolution, at_least=2, at_most=10**6)
    if isinstance(problem, System):
        return problem, {"": _points(problem.size, amplitude, flags, comm)}
    team_size = whole_number("--ranks-per-solve", flags.ranks_per_solve)
    dimension = None if flags.mesh else _DIMENSIONS.get(name)
    dimension = dimension or _dimension(problem, comm, team_size)
    on_square = name == "cubic-square" and flags.mesh is None
    family = flags.guesses or ("hats" if dimension == 1 else "hills" if on_square else "bumps")
    lowest = 0.0 if name == "bratu" else -amplitude
    return problem, _families(family, dimension, lowest, amplitude, flags)


def _points(size: int, amplitude: float, flags: Namespace, comm: MPI.Intracomm) -> Guesses:
    side = flags.resolution or 400
    if flags.guesses == "random":
        require_memory(f"{side**2:,} guesses", 16.0 * size * side**2, "Lower --resolution.")
        rows = np.random.default_rng(0).uniform(-amplitude, amplitude, (side**2, size))
        return guesses.Points.at(rows)
    if size > 2:
        held = "x2" if size == 3 else f"x2 to x{size - 1}"
        say(
            comm,
            f"The guesses vary x0 and x1, and start {held} at 0, so they may miss roots. "
            "--guesses random varies all, and `adaptive-newton solutions` searches for every root.",
        )
    values = np.linspace(-amplitude, amplitude, side)
    return guesses.Points(**{f"x{i}": values if i < 2 else 0.0 for i in range(size)})


def _dimension(problem: Problem, comm: MPI.Intracomm, team_size: int) -> int:
    teams = Teams(comm, team_size)
    with (
        announced("Building the mesh", shown=comm.rank == 0),
        sharing_memory(comm),
        teams.working(),
    ):
        dimension = int(build_space(problem, teams.comm).space.mesh.geometry.dim)
    teams.free()
    return dimension


def _families(
    family: str, dimension: int, lowest: float, highest: float, flags: Namespace
) -> dict[str, Guesses]:
    if flags.paper_size and family != "hills":
        raise ValueError("--paper-size is for the hills on the square. Use --resolution here.")
    side = flags.resolution or {1: 400, 2: 200}.get(dimension, 40)
    heights = np.linspace(lowest, highest, side)
    if family == "hats":
        return {"": guesses.Hats(peaks=_centres(side), heights=heights)}
    if family == "modes":
        return {"": guesses.Eigenmodes(heights, np.linspace(-highest, highest, side))}
    if family == "random":
        return {"": guesses.RandomFields(side**2, highest)}
    if family == "bumps" and dimension != 2:
        return {"": guesses.Bumps(_centres(side), *[0.5] * (dimension - 1), heights=heights)}

    def grid(x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> Guesses:
        if family == "hills":
            return guesses.Hills(40, k=40 * x, j=40 * y, heights=heights)
        return guesses.Bumps(x, y, heights=heights)

    fine, coarse = _centres(side), _centres(max(side // 10, 2))
    cube = grid(coarse, coarse, np.linspace(lowest, highest, 4 * len(coarse) + 1))
    return {
        "cube": guesses.Hills(40, highest) if flags.paper_size else cube,
        "upright": grid(fine, _centres(1), np.linspace(lowest, highest, 3 * side // 2)),
        "level": grid(fine, fine, highest * np.array([0.5, 0.625])),
    }


def iteration_cap(name: str, flags: Namespace) -> int:
    if flags.max_iterations is not None:
        return whole_number("--max-iterations", flags.max_iterations)
    # On the square, guesses that wander for ever would take most of the time. At the paper's
    # settings, 99.9 % of those that reach u₀, u₊ or u₋ do so within 30 iterations.
    as_in_paper = flags.tau >= 0.1 and flags.amplitude is None and not flags.paper_size
    return 40 if name == "cubic-square" and as_in_paper else 200


def _centres(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count
