"""The paper's Examples 3.1 and 3.2: two systems in the plane."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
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


def complex_cubic(session: Session) -> None:
    system = problems.complex_cubic()
    tables.write_table(session, tables.COMPLEX_CUBIC)
    grid = _grid(5, 1001 if session.full else 401)
    fixed = {"classical": FixedStep(1.0), "fixed": FixedStep(0.72)}
    adaptive = {"tau-0.1": Prediction(0.1), "tau-0.001": Prediction(0.001)}
    # τ = 0.001 needs about √(2D/τ) steps, which comes close to the usual cap.
    sweeps = session.sweeps("basins", system, grid, fixed | adaptive, cap=1000)
    session.figure("basins", lambda: plot_basins(sweeps))
    result = sweeps["basins-classical"]

    def singular_points(panel: Axes) -> None:
        x = np.sqrt(2 / 3) * np.array([-1, 1])
        panel.plot(x, [0, 0], "x", color="crimson", ms=8, mew=2, label="singular Jacobian")

    session.figure("fields", lambda: _direction_fields(system, result, 3, singular_points))
    session.figure("paths", lambda: _paths(system, result, singular_points))


def exp_sin(session: Session) -> None:
    system = problems.exp_sin()
    tables.write_table(session, tables.EXP_SIN)
    rules = {"classical": FixedStep(1.0), "adaptive": Prediction(0.1)}
    sweeps = session.sweeps("basins", system, _grid(1.5, 1001 if session.full else 401), rules)
    session.figure("basins", lambda: plot_basins(sweeps))

    def singular_lines(panel: Axes) -> None:
        style = {"color": "crimson", "lw": 1.2}
        panel.axline((0, 0), slope=1, label="singular Jacobian", **style)
        for turn in (-1, 0, 1):
            for sign in (-1, 1):
                offset = (sign * np.arccos(1 / 3) + 2 * np.pi * turn) / 3
                panel.axline((0, offset), slope=-1, **style)

    result = sweeps["basins-adaptive"]
    session.figure("fields", lambda: _direction_fields(system, result, 1.5, singular_lines))


def _grid(reach: float, count: int) -> guesses.Points:
    return guesses.Points(x=np.linspace(-reach, reach, count), y=np.linspace(-reach, reach, count))


def _direction_fields(
    system: problems.System, result: SweepResult, reach: float, mark: Callable[[Axes], None]
) -> Figure:
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    # Offset, so that no arrow stands on a singular line.
    points = _grid(reach, 25).parameters[:] + reach * np.array([0.011, -0.017])
    values = np.array(system.f(points.T))
    newton = -np.linalg.solve(np.transpose(system.jac(points.T), (2, 0, 1)), values.T[..., None])
    fields = {"direction of F": values, "direction of the Newton field −F′⁻¹F": newton[..., 0].T}
    for panel, (title, field) in zip(figure.subplots(1, 2), fields.items(), strict=True):
        panel.quiver(*points.T, *(field / np.hypot(*field)), color="0.35", pivot="middle")
        mark(panel)
        _mark_roots(panel, result)
        panel.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.suptitle(system.name)
    return figure


def _paths(system: problems.System, result: SweepResult, mark: Callable[[Axes], None]) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    panel, start = figure.subplots(), (0.08, 0.55)
    for label, rule, style in [
        ("classical Newton", FixedStep(1.0), styles.CLASSICAL),
        ("Newton flow", NewtonFlow(0.01), styles.FLOW),
        ("adaptive, τ = 0.05", Prediction(0.05), styles.ADAPTIVE),
    ]:
        (path,) = trajectories(system, guesses.Points.at([start]), step=rule)
        panel.plot(*path.values.T, label=label, **style)
    panel.plot(*start, "*", color="black", ms=13, label=f"guess {start}")
    mark(panel)
    _mark_roots(panel, result)
    figure.legend(loc="outside lower center", ncols=4)
    figure.suptitle(system.name)
    return figure


def _mark_roots(panel: Axes, result: SweepResult) -> None:
    for name, colour in solution_colours(result).items():
        root = result.solutions[name].values
        panel.plot(*root, "o", mfc=colour, mec="black", ms=9, zorder=5, label=f"root {name}")
    panel.set(xlabel="x", ylabel="y", aspect="equal")
