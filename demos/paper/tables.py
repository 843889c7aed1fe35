"""The paper's performance tables, with its numbers beside ours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptive_newton_fem import (
    FixedStep,
    NewtonFlow,
    Prediction,
    StepRule,
    SweepResult,
    fidelity,
    guesses,
    problems,
    trajectories,
)

from .session import WORLD, Session


class Column(NamedTuple):
    """Means over the faithful guesses, and the fidelity in %."""

    iterations: float
    step_size: float
    fidelity: float
    rate: float


@dataclass(frozen=True)
class Table:
    title: str
    problem: problems.Problem | problems.System
    guesses: guesses.Guesses
    at: Callable[[np.ndarray], guesses.Guesses]  # the same family, from rows of parameters
    columns: dict[str, tuple[StepRule, Column | None]]  # each rule, with what the paper gives


def _hats(low: float, high: float) -> guesses.Hats:
    return guesses.Hats(n=100, heights=np.linspace(low, high, 100))


COMPLEX_CUBIC = Table(
    "Table 1: z³ − 2z − 4 on [−5, 5]², 100 × 100 guesses",
    problems.complex_cubic(),
    guesses.Points(x=np.linspace(-5, 5, 100), y=np.linspace(-5, 5, 100)),
    guesses.Points.at,
    {
        "t = 1": (FixedStep(1.0), Column(21.4, 1, 87.7, 1.72)),
        "t = 0.72": (FixedStep(0.72), Column(27, 0.72, 92, 0.945)),
        "τ = 0.1": (Prediction(0.1), Column(14, 0.72, 96.5, 1.89)),
    },
)
EXP_SIN = Table(
    "Table 2: the exp-sin system on [0, 1.5] × [−1.5, 0], 100 × 100 guesses",
    problems.exp_sin(),
    guesses.Points(x=np.linspace(0, 1.5, 100), y=np.linspace(-1.5, 0, 100)),
    guesses.Points.at,
    {
        "t = 1": (FixedStep(1.0), Column(16.7, 1, 81, 1.57)),
        "t = 0.917": (FixedStep(0.917), Column(13.3, 0.917, 86, 1.11)),
        "τ = 0.1": (Prediction(0.1), Column(6, 0.917, 97, 1.9)),
    },
)
CUBIC_INTERVAL = Table(
    "Table 3: u″ + u³ = 0, 99 × 100 hats with heights in [−4, 4]",
    problems.cubic_interval(),
    _hats(-4, 4),
    guesses.Hats.at,
    {
        "t = 1": (FixedStep(1.0), Column(23.5, 1, 74.5, 1.4)),
        "τ = 0.1": (Prediction(0.1), Column(16, 0.57, 97, 1.53)),
    },
)
BRATU = Table(
    "Table 4: Bratu's problem, 99 × 100 hats with heights in [0, 3]",
    problems.bratu(),
    _hats(0, 3),
    guesses.Hats.at,
    {
        "t = 1": (FixedStep(1.0), Column(10, 1, 83.5, 1.9)),
        "τ = 0.1": (Prediction(0.1), Column(14, 0.625, 98.5, 1.2)),
    },
)


def square(cells: int, count: int) -> Table:
    """The table that the paper lacks, on a seeded sample of its 974,961 hills."""
    cube = guesses.Hills(n=40, amplitude=8.0)
    rows = cube.parameters[np.random.default_rng(0).choice(len(cube), count, replace=False)]
    return Table(
        f"Δu + u³ = 0 on {cells}² cells, {count:,} random hills",
        problems.cubic_square(cells),
        guesses.Hills.at(rows),
        guesses.Hills.at,
        {"t = 1": (FixedStep(1.0), None), "τ = 0.1": (Prediction(0.1), None)},
    )


def write_table(session: Session, table: Table) -> None:
    rules = {f"rule{i}": rule for i, (rule, _) in enumerate(table.columns.values())}
    sweeps = session.sweeps("table", table.problem, table.guesses, rules | {"flow": NewtonFlow()})
    flow = sweeps.pop("table-flow")
    rows = [[""], ["mean iterations"], ["mean step size"], ["fidelity, %"], ["mean rate ρ̃"]]
    for (name, (rule, paper)), result in zip(table.columns.items(), sweeps.values(), strict=True):
        ours = measure(table, rule, result, flow)
        rows[0].append(name)
        for index, digits in enumerate((1, 3, 1, 2)):
            theirs = f"{paper[index]:g} / " if paper else ""
            rows[index + 1].append(f"{theirs}{ours[index]:.{digits}f}")
    beside = " (paper / ours)" if any(paper for _, paper in table.columns.values()) else ""
    counts = ", ".join(f"{solution.name} {solution.count}" for solution in flow.solutions[:6])
    title = f"{table.title}{beside}.\nThe flow leads to: {counts}; none {(~flow.converged).sum()}."
    session.table("table", title, rows)


def measure(table: Table, rule: StepRule, result: SweepResult, flow: SweepResult) -> Column:
    """One column of a table. Collective."""
    found = fidelity(result, flow)
    mine = np.flatnonzero(found.faithful)[WORLD.rank :: WORLD.size]
    paths = trajectories(table.problem, table.at(result.parameters[mine]), step=rule)
    solutions, rates = list(flow.solutions), []
    for index, path in zip(mine, paths, strict=True):
        solution = solutions[flow.solution[index]]
        if path.points is None:
            rates.append(rate(np.linalg.norm(path.values - solution.values, axis=1)))
        else:
            rates.append(rate(np.abs(path.integral - solution.integral)))
    return Column(
        result.iterations[found.faithful].mean(),
        np.nanmean(result.mean_step[found.faithful]),
        100 * found.share,
        np.nanmean(np.concatenate(WORLD.allgather(rates))),
    )


def rate(errors: np.ndarray) -> float:
    """The least-squares ρ in ln eₙ = C + ρ ln eₙ₋₁, up to the first error that may be rounding."""
    logs = np.log(errors[np.logical_and.accumulate(errors > 1e-12)])
    if len(logs) < 3:
        return np.nan
    before = logs[:-1] - logs[:-1].mean()
    return before @ logs[1:] / (before @ before)
