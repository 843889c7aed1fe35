"""Time whole batched sweeps on one core, each beside its peer, and show where the time goes.

    python benchmarks/engines.py [ROW ...]

Times are CPU times, with compiled code cached and a cap of 200 iterations. The batched sweep
includes building its problem, and is the mean of five. In between, a slow peer solves a sample of
the same guesses; only its solves are timed, and scaled up by the iterations. With `--sample 1` it
solves them all.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

from mpi4py import MPI

import numpy as np
from breakdown import breakdown
from plain_loop import FACTORISATIONS, PlainLoop
from sweep_cases import Case, expansion, interior_penalty, interval, square
from threadpoolctl import threadpool_limits

from adaptive_newton_fem import Prediction, StepRule, SweepResult, sweep
from adaptive_newton_fem.basins.sweep import _Run
from adaptive_newton_fem.engines.batched import fronts, ordering

TAU, CAP, ROUNDS = 0.1, 200, 5
PAPER = Prediction(TAU)
# Solves some rows of parameters, and gives the CPU time, the integrals reached and the iterations.
type Peer = Callable[[np.ndarray], tuple[float, tuple[np.ndarray, int]]]


class Row(NamedTuple):
    case: Callable[[int], Case]
    guesses: int
    step: StepRule | None
    peer: str  # "plain", "petsc", or "paper" for the batched engine under the paper's rule
    sample: float = 1.0


ROWS = {
    "default-32": Row(partial(square, 32), 1200, None, "paper"),
    "default-interval": Row(partial(interval, 100), 40_000, None, "paper"),
    "interval": Row(partial(interval, 100), 40_000, PAPER, "plain", 1 / 10),
    "32": Row(partial(square, 32), 1200, PAPER, "plain", 1 / 8),
    "64": Row(partial(square, 64), 1200, PAPER, "plain", 1 / 20),
    "128": Row(partial(square, 128), 64, PAPER, "petsc", 1 / 6),
    "default-128": Row(partial(square, 128), 64, None, "petsc", 1 / 6),
    "expansion": Row(expansion, 128, None, "petsc", 1 / 12),
    "facets": Row(partial(interior_penalty, 16), 2400, None, "petsc", 1 / 16),
}


def timed[T](work: Callable[[], T]) -> tuple[float, T]:
    start = time.process_time()
    value = work()
    return time.process_time() - start, value


def batched(case: Case, step: StepRule | None) -> SweepResult:
    # A user's first sweep finds only the compiled code, and none of what a process remembers.
    for cached in (ordering._fill_reducing_orders, ordering._least_work, fronts.fronts_of):
        cached.cache_clear()
    return sweep(*case, step=step, max_iterations=CAP, engine="batched", progress=False)


def plain_loop(row: Row, case: Case, parameters: np.ndarray) -> Peer:
    """With the fastest of PETSc's factorisations, which are tried in turns."""
    dimension, cells = parameters.shape[1] - 1, row.case.args[0]
    loops = {name: PlainLoop(dimension, cells, name, TAU, 10) for name in FACTORISATIONS}
    some = parameters[: max(len(parameters) // 1000, 1)]
    rounds = [[timed(partial(loop.run, some))[0] for loop in loops.values()] for _ in range(ROUNDS)]
    loop = PlainLoop(dimension, cells, list(loops)[np.min(rounds, axis=0).argmin()], TAU, CAP)
    return lambda rows: timed(partial(loop.run, rows))


def petsc_engine(row: Row, case: Case, parameters: np.ndarray) -> Peer:
    options = {"step": row.step, "max_iterations": CAP, "engine": "petsc", "progress": False}
    solve_chunks, seconds = _Run.solve_missing_chunks, []

    def stopwatch(run: _Run) -> None:
        seconds.append(timed(partial(solve_chunks, run))[0])

    def solve(rows: np.ndarray) -> tuple[float, tuple[np.ndarray, int]]:
        with patch.object(_Run, "solve_missing_chunks", stopwatch):
            result = sweep(case[0], case[1].at(rows), **options)
        return seconds.pop(), (result.integral, result.iterations.sum())

    return solve


def compare(row: Row) -> str:
    case = row.case(row.guesses)
    batched(row.case(1), row.step)
    run = partial(batched, case, row.step)
    if row.peer == "paper":
        times = [[timed(run)[0], timed(partial(batched, case, PAPER))[0]] for _ in range(ROUNDS)]
        ours, theirs = np.mean(times, axis=0)
        return f"{ours:.2f} s, {ours / theirs:.2f} times the {theirs:.2f} s of {PAPER}"

    table = case[1].parameters
    parameters = np.column_stack([table[name] for name in table.names])
    peer = {"plain": plain_loop, "petsc": petsc_engine}[row.peer](row, case, parameters)
    ours, theirs, iterations, same = [], 0.0, 0, []
    sample = np.arange(max(round(row.sample * row.guesses), ROUNDS))
    for part in np.array_split(sample, ROUNDS):
        seconds, result = timed(run)
        ours.append(seconds)
        seconds, (reached, steps) = peer(parameters[part])
        theirs, iterations = theirs + seconds, iterations + steps
        same += np.isclose(result.integral[part], reached, atol=1e-5, equal_nan=True).tolist()
    if sample.size < row.guesses:
        theirs *= result.iterations.sum() / iterations
    return (
        f"{np.mean(ours):.2f} s ({min(ours):.2f} to {max(ours):.2f}), {theirs / np.mean(ours):.1f} "
        f"times as fast as the {theirs:.0f} s of {row.peer}; same outcome for {sum(same)} of "
        f"{len(same)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", choices=ROWS, help="all if omitted")
    parser.add_argument("--scale", type=float, default=1.0, help="times as many guesses")
    parser.add_argument("--sample", type=float, help="the share of the guesses that a peer solves")
    flags = parser.parse_args()
    if MPI.COMM_WORLD.size > 1:
        parser.error("this compares single cores; run it without mpirun")
    with threadpool_limits(1):
        for name in flags.rows or ROWS:
            row = ROWS[name]
            count = max(int(row.guesses * flags.scale), ROUNDS)
            row = row._replace(guesses=count, sample=min(flags.sample or row.sample, 1))
            print(f"{name}, {count:,} guesses: {compare(row)}", flush=True)
            print(f"  {breakdown(partial(batched, row.case(count), row.step))}", flush=True)
