"""One guess under classical Newton, the Newton flow and the adaptive rule."""

from collections.abc import Iterator

from adaptive_newton_fem import FixedStep, NewtonFlow, Prediction, Trajectory, trajectories
from adaptive_newton_fem.guesses import Guesses
from adaptive_newton_fem.problems import Problem, System

# None of these colours belongs to a solution.
_CLASSICAL = {"color": "0.45", "marker": "s", "ms": 4, "ls": "--", "lw": 1}
_FLOW = {"color": "black", "lw": 1.5}
_ADAPTIVE = {"color": "#7B3294", "marker": "^", "ms": 5, "lw": 1}


def three_paths(
    problem: Problem | System, guess: Guesses, tau: float
) -> Iterator[tuple[Trajectory, dict]]:
    """Each trajectory, with the style of its line."""
    runs = {
        "classical Newton": (FixedStep(1.0), _CLASSICAL),
        "Newton flow": (NewtonFlow(0.01), _FLOW),
        f"adaptive, τ = {tau:g}": (Prediction(tau), _ADAPTIVE),
    }
    for label, (rule, style) in runs.items():
        (path,) = trajectories(problem, guess, step=rule)
        yield path, style | {"label": label}
