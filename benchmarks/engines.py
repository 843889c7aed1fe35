"""Time whole sweeps on both engines and on the best plain DOLFINx loop, on one core.

    python benchmarks/engines.py

All three solve from the same seeded random guesses with τ = 0.1 and a cap of 200, and their times
include building the problem. Compiled code is cached beforehand for all. The batched time is the
median of five runs.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np
from peak import factorisation_share
from plain_loop import FACTORISATIONS, PlainLoop
from threadpoolctl import threadpool_limits

from adaptive_newton_fem import Prediction, SweepResult, guesses, problems, sweep

TAU, CAP = 0.1, 200
# Dimension, cells and guesses: enough that building the problem is a small part of a sweep.
CASES = {"interval": (1, 100, 40_000), "32": (2, 32, 1200), "64": (2, 64, 1200)}


def timed[T](work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def fastest_factorisation(dimension: int, cells: int, rows: np.ndarray) -> str:
    def seconds(name: str) -> float:
        return timed(partial(loops[name].run, rows))[0]

    # In turns, so that a slow spell of the machine does not fall on one of them.
    loops = {name: PlainLoop(dimension, cells, name, TAU, 10) for name in FACTORISATIONS}
    rounds = np.array([[seconds(name) for name in loops] for _ in range(7)])
    return list(loops)[rounds.min(axis=0).argmin()]


def compare(dimension: int, cells: int, count: int) -> None:
    random = np.random.default_rng(0)
    if dimension == 1:
        problem, family = problems.cubic_interval(cells), guesses.Hats
        rows = random.uniform([0.01, -4], [0.99, 4], (count, 2))
    else:
        problem, family = problems.cubic_square(cells), guesses.Hills
        rows = random.uniform([1, 1, -8], [39, 39, 8], (count, 3))
    run = partial(sweep, problem, step=Prediction(TAU), max_iterations=CAP)
    for engine in ("petsc", "batched"):
        run(family.at(rows[:1]), engine=engine)
    best = fastest_factorisation(dimension, cells, rows[: max(count // 300, 1)])

    def swept(engine: str) -> tuple[float, SweepResult]:
        return timed(partial(run, family.at(rows), engine=engine))

    # A batched sweep is short enough to fall into one slow spell, so it runs around the others.
    runs = {"batched": [swept("batched") for _ in range(2)]}
    plain, (integrals, iterations) = timed(
        lambda: PlainLoop(dimension, cells, best, TAU, CAP).run(rows)
    )
    runs["batched"].append(swept("batched"))
    runs["petsc"] = [swept("petsc")]
    runs["batched"] += [swept("batched") for _ in range(2)]

    print(f"\n{cells}{'²' * (dimension - 1)} cells, {count:,} guesses")
    print(f"  plain loop ({best}): {plain:.2f} s, {1e6 * plain / iterations:.0f} µs an iteration")
    for engine, timings in runs.items():
        times, result = [seconds for seconds, _ in timings], timings[0][1]
        seconds = np.median(times)
        same = np.isclose(result.integral, integrals, atol=1e-5, equal_nan=True).mean()
        print(
            f"  {engine}: {seconds:.2f} s ({min(times):.2f} to {max(times):.2f}), "
            f"{1e6 * seconds / result.iterations.sum():.1f} µs an iteration, {plain / seconds:.2f} "
            f"times as fast as the plain loop, same outcome for {same:.2%}",
            flush=True,
        )
    ours, theirs = (runs[engine][0][1].integral for engine in runs)
    print(
        f"  the engines agree for {np.isclose(ours, theirs, atol=1e-5, equal_nan=True).mean():.2%}"
    )
    if dimension == 2:
        rate, peak = factorisation_share(problem)
        print(f"  factorisation: {rate:.0f} of the core's {peak:.0f} GFlop/s, {rate / peak:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--scale", type=float, default=1.0, help="times as many guesses")
    flags = parser.parse_args()
    if MPI.COMM_WORLD.size > 1:
        parser.error("this compares single cores; run it without mpirun")
    with threadpool_limits(1):
        for dimension, cells, count in (CASES[name] for name in flags.cases):
            compare(dimension, cells, max(int(count * flags.scale), 1))
