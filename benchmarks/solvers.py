"""The default rule beside PETSc's methods on hard problems, and beside plain Newton on easy ones.

    python benchmarks/solvers.py

A solve counts only if it reports convergence and a further plain Newton step changes nothing.
"""

import argparse
import time
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from hard_problems import FURTHER, HARD, Setup, change_by_newton_step

from adaptive_newton_fem import AdaptiveNonlinearProblem

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
KRYLOV = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-8}
# The peers get their best chance: no stop on a growing residual, and four times their usual limit.
PATIENT = {"snes_max_it": 200, "snes_divergence_tolerance": "unlimited"}
PEERS = {name: {"snes_linesearch_type": name} for name in ("none", "bt", "cp", "secant", "nleqerr")}
PEERS["newtontr"] = {"snes_type": "newtontr"}
_prefixes = (f"benchmark{index}_" for index in count())


class Cost(NamedTuple):
    factorisations: int
    residuals: int
    seconds: float


def cost(setup: Callable[[MPI.Comm], Setup], peer: str | None) -> Cost | None:
    F, u, bcs = setup(MPI.COMM_SELF)
    kind = NonlinearProblem if peer else AdaptiveNonlinearProblem
    options = DIRECT | (PATIENT | PEERS[peer] if peer else {})
    problem = kind(F, u, bcs=bcs, petsc_options_prefix=next(_prefixes), petsc_options=options)
    # PETSc's own count of residuals misses some that its line searches make.
    solver, calls = problem.solver, {"residual": 0, "jacobian": 0}

    def counted(name: str, callback: tuple) -> Callable:
        def call(*arguments: object) -> None:
            calls[name] += 1
            callback[0](*arguments, **callback[2])

        return call

    solver.setFunction(counted("residual", solver.getFunction()[1]), problem.b)
    solver.setJacobian(counted("jacobian", solver.getJacobian()[2]), problem.A)
    guess, start = u.x.array.copy(), time.perf_counter()
    problem.solve()
    seconds = time.perf_counter() - start
    solved = solver.getConvergedReason() > 0 and change_by_newton_step(F, u, bcs, guess) < 1e-6
    return Cost(calls["jacobian"], calls["residual"], seconds) if solved else None


def hard_table(setups: list) -> None:
    print(f"\n{'factorisations/residuals/ms':28}" + "".join(f"{n:>15}" for n in [*PEERS, "ours"]))
    ratios, times = [], []
    for setup in setups:
        *peers, ours = row = [cost(setup, peer) for peer in [*PEERS, None]]
        cells = [
            f"{c.factorisations}/{c.residuals}/{1e3 * c.seconds:.1f}" if c else "–" for c in row
        ]
        print(f"{setup.__name__:28}" + "".join(f"{cell:>15}" for cell in cells), flush=True)
        if solved := [peer for peer in peers if peer]:
            best = Cost(*np.min(solved, axis=0))
            ratios.append(ours.factorisations / best.factorisations if ours else np.inf)
            times.append(ours.seconds / best.seconds if ours else np.inf)
    means = np.exp(np.log([ratios, times]).mean(axis=1))
    print("Over the best peer, geometric mean: {:.2f} factorisations, {:.2f} time".format(*means))


def time_steps(kind: type, options: dict, cells: int, dt: float) -> tuple[int, float]:
    """Five implicit steps of u_t = div((1 + u²)∇u) − u³, with the solver's construction."""
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, cells, cells), ("Lagrange", 1))
    u, old, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    u.interpolate(lambda x: 1 + np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]))
    diffusion = (1 + u**2) * ufl.inner(ufl.grad(u), ufl.grad(v))
    F = ((u - old) / fem.Constant(space.mesh, dt) * v + diffusion + u**3 * v) * ufl.dx
    start, iterations = time.perf_counter(), 0
    options = options | PEERS["none"] | {"snes_error_if_not_converged": True}
    problem = kind(F, u, petsc_options_prefix=next(_prefixes), petsc_options=options)
    for _ in range(5):
        old.x.array[:] = u.x.array
        problem.solve()
        iterations += problem.solver.getIterationNumber()
    return iterations, time.perf_counter() - start


def good_guess_table(cells: int) -> None:
    print(f"\nFive time steps with {(cells + 1) ** 2:,} unknowns")
    time_steps(AdaptiveNonlinearProblem, DIRECT, 2, 1e-3)
    for name, options in {"LU": DIRECT, "GMRES with GAMG": KRYLOV}.items():
        for dt in (1e-2, 1e-4):
            plain = time_steps(NonlinearProblem, options, cells, dt)
            ours = time_steps(AdaptiveNonlinearProblem, options, cells, dt)
            print(
                f"  {name}, dt = {dt:g}: {ours[0]} iterations against plain Newton's {plain[0]}, "
                f"in {ours[1] / plain[1]:.2f} of its {plain[1]:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=316, help="of the time-stepping problem")
    flags = parser.parse_args()
    hard_table(HARD)
    hard_table(FURTHER)
    good_guess_table(flags.cells)
