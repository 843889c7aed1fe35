"""The paper's Examples 3.3 to 3.5: two problems on an interval, and one on the square."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from adaptive_newton_fem import (
    FixedStep,
    NewtonFlow,
    Prediction,
    SweepResult,
    guesses,
    plot_basins,
    problems,
    solution_colours,
    trajectories,
)

from . import styles, tables
from .session import Session

_RULES = {"classical": FixedStep(1.0), "adaptive": Prediction(0.1)}
_FLOW_STEP = 0.002  # as in the paper, steps this short stand for the flow where its time is shown


def cubic_interval(session: Session) -> None:
    tables.write_table(session, tables.CUBIC_INTERVAL)
    result = _interval_basins(session, problems.cubic_interval(), -4, 4)
    session.figure("iterates", lambda: _iterates(result))


def bratu(session: Session) -> None:
    tables.write_table(session, tables.BRATU)
    _interval_basins(session, problems.bratu(), 0, 6)


def square(session: Session) -> None:
    tables.write_table(
        session, tables.square(32, 10_000) if session.full else tables.square(16, 1200)
    )
    cube = guesses.Hills(n=40, amplitude=8.0)
    if not session.full:
        coarse = np.arange(1, 40, 2)
        cube = guesses.Hills(n=40, k=coarse, j=coarse, heights=np.linspace(-8, 8, 81))
    fine = 40 * _centres(500 if session.full else 120)
    # The cube's middle slice is height 0, where every guess is u₀ itself.
    slices = guesses.Hills(n=40, k=fine, j=fine, heights=[4, 6, 8])
    problem = problems.cubic_square(32)
    # 99.9 % of the guesses that reach u₀, u₊ or u₋ do so within 30 iterations.
    sweeps = session.sweeps("cube", problem, cube, _RULES, cap=40)
    session.report(sweeps | session.sweeps("slices", problem, slices, _RULES, cap=40))


def _centres(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _interval_basins(
    session: Session, problem: problems.Problem, low: float, high: float
) -> SweepResult:
    side = 400 if session.full else 200
    hats = guesses.Hats(peaks=_centres(side), heights=np.linspace(low, high, side))
    sweeps = session.sweeps("basins", problem, hats, _RULES)
    session.report(sweeps)
    flow = session.sweeps("basins", problem, hats, {"flow": NewtonFlow()})
    session.figure("fidelity", lambda: plot_basins(sweeps | flow))
    return sweeps["basins-adaptive"]


def _iterates(result: SweepResult) -> Figure:
    """The paper names no norm, and this guess is so near a basin's edge that the norm decides."""
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    panel, hat = figure.subplots(), guesses.Hats.at([(0.5, -2.405)])
    runs = [
        ("classical Newton", FixedStep(1.0), "H10", styles.CLASSICAL),
        ("Newton flow", FixedStep(_FLOW_STEP), "H10", styles.FLOW),
        ("τ = 0.5 in l2", Prediction(0.5), "l2", styles.ADAPTIVE),
        ("τ = 0.5 in H10", Prediction(0.5), "H10", styles.ADAPTIVE | {"mfc": "white", "ls": ":"}),
    ]
    for label, rule, norm, style in runs:
        problem = replace(problems.cubic_interval(), norm=norm)
        (path,) = trajectories(problem, hat, step=rule, max_iterations=round(15 / _FLOW_STEP))
        steps = np.arange(len(path.values))
        extremes = path.values[steps, np.abs(path.values).argmax(axis=1)]
        panel.plot(
            steps * (_FLOW_STEP if style is styles.FLOW else 1), extremes, label=label, **style
        )
    for name, colour in list(solution_colours(result).items())[:3]:
        solution = result.solutions[name]
        level = np.sign(solution.integral) * solution.largest
        panel.axhline(level, color=colour, lw=4, zorder=0, label=name)
    panel.set_yscale("symlog", linthresh=4, linscale=1.5)
    panel.set_yticks(ticks := [-4, -2, 0, 2, 4, 10, 20, 40], map(str, ticks))
    panel.set(xlabel="iteration, or time of the flow", ylabel="extreme value of the iterate")
    figure.legend(loc="outside lower center", ncols=4)
    figure.suptitle("u″ + u³ = 0 from the hat (0.5, −2.405)")
    return figure
