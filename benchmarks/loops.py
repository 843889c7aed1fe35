"""The solver, with its default settings, beside its parent class in load and time loops.

    python benchmarks/loops.py [LOOP ...] [--repeats 5]

The solvers run in turns. A time is the least processor time of the repeats, for the solves alone,
on the slowest rank. It exits with 1 if ours fails a solve or ends elsewhere than a peer.
"""

import argparse
import sys
import time
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from loop_problems import COMM, LOOPS, Loop

from adaptive_newton_fem import AdaptiveNonlinearProblem

PEERS = ("none", "bt")
# With PETSc's stop on a growing residual, neither peer would get through the slender beam.
_PATIENT = {"snes_divergence_tolerance": "unlimited"}
_AGREEMENT = 1e-5
_prefixes = (f"loop{index}_" for index in count())


class Run(NamedTuple):
    seconds: float
    iterations: int
    failed_at_rest: bool
    u: fem.Function


def run(build: Callable[[], Loop], solver: str) -> Run | None:
    """One pass through the loop under a peer or under "ours". None if a solve fails."""
    F, u, bcs, steps, options = build()
    is_peer = solver in PEERS
    kind = NonlinearProblem if is_peer else AdaptiveNonlinearProblem
    options = options | (_PATIENT | {"snes_linesearch_type": solver} if is_peer else {})
    problem = kind(F, u, bcs=bcs, petsc_options_prefix=next(_prefixes), petsc_options=options)
    seconds, iterations, failed_at_rest = 0.0, 0, False
    for index, load in enumerate(steps):
        start = time.process_time()
        problem.solve()
        elapsed = time.process_time() - start
        if problem.solver.getConvergedReason() > 0:
            seconds += elapsed
            iterations += problem.solver.getIterationNumber()
        elif index == 0 and load == 0:
            # A script would not notice this failure. Its time is left out, or it would flatter us.
            failed_at_rest = True
        else:
            return None
    return Run(COMM.allreduce(seconds, MPI.MAX), iterations, failed_at_rest, u)


def fastest_runs(build: Callable[[], Loop], repeats: int) -> dict[str, Run | None]:
    solvers = [*PEERS, "ours"]
    best = {solver: run(build, solver) for solver in solvers}
    for turn in range(1, repeats):
        for solver in solvers[turn % 3 :] + solvers[: turn % 3]:
            if best[solver]:
                again = run(build, solver)
                best[solver] = again and min(best[solver], again, key=lambda r: r.seconds)
    return best


def difference(a: fem.Function, b: fem.Function) -> float:
    """The largest difference in any field, beside that field's size."""
    space = a.function_space
    is_mixed = space.ufl_element().is_mixed
    fields = range(space.num_sub_spaces) if is_mixed else ()
    pairs = [(a.sub(i).collapse(), b.sub(i).collapse()) for i in fields] or [(a, b)]
    sizes = np.array([np.abs([f.x.array - g.x.array, g.x.array]).max(axis=1) for f, g in pairs])
    COMM.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return float((sizes[:, 0] / sizes[:, 1]).max())


def _say(line: str) -> None:
    if COMM.rank == 0:
        print(line, flush=True)


def _cell(result: Run | None) -> str:
    if result is None:
        return "fails "
    return f"{result.iterations}/{1e3 * result.seconds:.0f}{'*' if result.failed_at_rest else ' '}"


def table(loops: list[Callable[[], Loop]], repeats: int) -> bool:
    """Print the table, and return whether ours solved every step and agreed with the peers."""
    titles = "".join(f"{name:>11} " for name in [*PEERS, "ours", "ratio", "difference"])
    _say(f"{'iterations/ms':24}{titles}")
    ratios, is_right, has_footnote = [], True, False
    for build in loops:
        *peers, ours = row = list(fastest_runs(build, repeats).values())
        peers = [peer for peer in peers if peer]
        line = f"{build.__name__:24}" + "".join(f"{_cell(result):>12}" for result in row)
        if peers:
            ratios.append(ours.seconds / min(peer.seconds for peer in peers) if ours else np.inf)
        if peers and ours:
            apart = max(difference(ours.u, peer.u) for peer in peers)
            line += f"{ratios[-1]:11.2f}{apart:12.0e}{'' if apart < _AGREEMENT else '  DISAGREES'}"
            is_right &= apart < _AGREEMENT
        is_right &= ours is not None and not ours.failed_at_rest
        has_footnote |= any(result.failed_at_rest for result in row if result)
        _say(line)
    if has_footnote:
        _say("* Fails its first solve, at load 0, which is left out of these figures.")
    if ratios:
        mean = np.exp(np.log(ratios).mean())
        _say(f"Time over the better peer's: geometric mean {mean:.2f}, at most {max(ratios):.2f}")
    return is_right


if __name__ == "__main__":
    by_name = {build.__name__: build for build in LOOPS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loops", nargs="*", choices=list(by_name), help="all if omitted")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    chosen = [by_name[name] for name in arguments.loops] or LOOPS
    sys.exit(0 if table(chosen, arguments.repeats) else 1)
