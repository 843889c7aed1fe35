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
)

from . import paths, tables
from .session import Session

_RULES = {"classical": FixedStep(1.0), "adaptive": Prediction(0.1)}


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
    figure = Figure(figsize=(9.5, 5.2), layout="constrained")
    for panel, norm in zip(figure.subplots(1, 2, sharey=True), ("l2", "H10"), strict=True):
        problem = replace(problems.cubic_interval(), norm=norm)
        for path, style in paths.three_paths(problem, guesses.Hats.at([(0.5, -2.405)]), tau=0.5):
            extremes = path.values[np.arange(len(path.values)), np.abs(path.values).argmax(axis=1)]
            panel.plot(path.integral, extremes, **style)
        colours = solution_colours(result)
        for name in ("u₀", "u₊", "u₋"):
            solution = result.solutions[name]
            place = solution.integral, np.sign(solution.integral) * solution.largest
            panel.plot(*place, "o", mfc=colours[name], mec="black", ms=9, zorder=5, label=name)
        panel.plot(-2.405 / 2, -2.405, "*", color="black", ms=13, label="guess")
        panel.set(title=f"updates measured in {norm}", xlabel="integral of the iterate")
    figure.axes[0].set_ylabel("extreme value of the iterate")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.suptitle("u″ + u³ = 0 from the hat (0.5, −2.405)")
    return figure
