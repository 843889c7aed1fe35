"""The solver, with its default settings, beside PETSc's and SciPy's methods.

    python benchmarks/solvers.py [PART ...]

A solve counts only if it reports convergence and an independent check agrees. Times are processor
times, and on small problems the least of three runs.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.optimize
from dolfinx.fem.petsc import NonlinearProblem
from hard_problems import FURTHER, HARD, Setup, change_by_newton_step
from large_solves import DIRECT, solid_table, time_loop_table
from minpack_systems import RUNS
from user_problems import CASES, Integrand, mean

from adaptive_newton_fem import AdaptiveNonlinearProblem, FixedStep, find_root

MUMPS = DIRECT | {"pc_factor_mat_solver_type": "mumps"}
# The peers get their best chance: no stop on a growing residual, and four times their usual limit.
PATIENT = {"snes_max_it": 200, "snes_divergence_tolerance": "unlimited"}
PEERS = {name: {"snes_linesearch_type": name} for name in ("none", "bt", "cp", "secant", "nleqerr")}
PEERS["newtontr"] = {"snes_type": "newtontr"}
# Shorter solves measure mostly the overhead of a call.
_LEAST_SECONDS = 0.02
_prefixes = (f"benchmark{index}_" for index in count())


class Case(NamedTuple):
    name: str
    setup: Callable[[], Setup]
    options: dict
    integrand: Integrand | None = None
    reference: float | None = None


class Cost(NamedTuple):
    factorisations: int
    seconds: float
    rescued_by: str | None


def cost(case: Case, peer: str | None) -> Cost | None:
    F, u, bcs = case.setup()
    kind = NonlinearProblem if peer else AdaptiveNonlinearProblem
    options = case.options | (PATIENT | PEERS[peer] if peer else {})
    guess, times = u.x.array.copy(), []
    for _ in range(3):
        u.x.array[:] = guess
        problem = kind(F, u, bcs=bcs, petsc_options_prefix=next(_prefixes), petsc_options=options)
        start = time.process_time()
        problem.solve()
        times.append(time.process_time() - start)
        if problem.solver.getConvergedReason() <= 0:
            return None
    if not _is_solved(case, (F, u, bcs), guess):
        return None
    rescued_by = None if peer else problem.result.rescued_by
    return Cost(problem.solver.getIterationNumber(), min(times), rescued_by)


def _is_solved(case: Case, setup: Setup, guess: np.ndarray) -> bool:
    if case.reference is None:
        return change_by_newton_step(*setup, guess) < 1e-6
    return abs(mean(setup[1], case.integrand) / case.reference - 1) < 1e-5


def problem_tables() -> None:
    hard = [Case(f.__name__, partial(f, MPI.COMM_SELF), DIRECT) for f in HARD + FURTHER]
    users = [Case(name, setup, MUMPS, *check) for name, (setup, *check) in CASES.items()]
    times = []
    for cases in (users, hard):
        print(f"\n{'iterations/ms':26}" + "".join(f"{name:>11}" for name in [*PEERS, "ours"]))
        solved, factorisations = np.zeros(len(PEERS) + 1, int), []
        for case in cases:
            *peers, ours = row = [cost(case, peer) for peer in [*PEERS, None]]
            cells = [f"{c.factorisations}/{1e3 * c.seconds:.0f}" if c else "–" for c in row]
            line = "".join(f"{cell:>11}" for cell in cells)
            print(f"{case.name:26}{line}  {(ours and ours.rescued_by) or ''}", flush=True)
            solved += [c is not None for c in row]
            if any(peers):
                fewest = min(peer.factorisations for peer in peers if peer)
                factorisations.append(ours.factorisations / fewest if ours else np.inf)
            if bt := peers[1]:
                times.append((bt.seconds, ours.seconds if ours else np.inf))
        print(f"{'solved':26}" + "".join(f"{n:>11}" for n in solved))
        print(f"Iterations over the best peer's, geometric mean: {_geometric(factorisations):.2f}")
    for least, title in ((0, "that it solves"), (_LEAST_SECONDS, "on which it takes over 20 ms")):
        ratios = [ours / theirs for theirs, ours in times if theirs >= least]
        print(
            f"Time over bt's, on the {len(ratios)} problems {title}: "
            f"geometric mean {_geometric(ratios):.2f}, at most {max(ratios):.2f}"
        )


def _geometric(ratios: list[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))


def system_table(random_starts: int = 4) -> None:
    def ours(f: Callable, x0: np.ndarray, **options: object) -> tuple[bool, np.ndarray]:
        root = find_root(f, x0, **options)
        return root.converged, root.x

    def theirs(solve: Callable, f: Callable, x0: np.ndarray) -> tuple[bool, np.ndarray]:
        root = solve(f, x0)
        return root.success, root.x

    methods = {
        "hybr": partial(theirs, scipy.optimize.root),
        "lm": partial(theirs, partial(scipy.optimize.root, method="lm")),
        "least_squares": partial(theirs, scipy.optimize.least_squares),
        "classical Newton": partial(ours, step=FixedStep(1.0), max_iterations=500),
        "the flow alone": partial(ours, rescue=False),
        "ours": ours,
    }
    standard = [(f, x0) for name, f, x0 in RUNS if not name.startswith("chebyquad 8")]
    random = np.random.default_rng(0)
    shaken = [
        (f, x0 + random.normal(size=x0.size) * (abs(x0).max() or 1))
        for f, x0 in standard * random_starts
    ]
    for title, runs in (("standard", standard), ("random", shaken)):
        print(f"\nMINPACK's systems from {len(runs)} {title} starts: roots, and claims of others")
        for name, solve in methods.items():
            with warnings.catch_warnings(action="ignore"):
                ends = [(f, *solve(f, x0)) for f, x0 in runs]
                rooted = np.array([np.linalg.norm(f(x)) < 1e-5 for f, _, x in ends])
            claimed = np.array([claim for _, claim, _ in ends])
            print(f"  {name:18}{rooted.sum():4}{(claimed & ~rooted).sum():4}", flush=True)


PARTS = {
    "problems": problem_tables,
    "systems": system_table,
    "time-loop": time_loop_table,
    "solid": solid_table,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(PARTS), help="all if omitted")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
