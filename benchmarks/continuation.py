"""Bratu's problem round its fold: `follow_path` beside PETSc's `newtonal` and pycont-lite.

    pip install pycont-lite  # optional
    python benchmarks/continuation.py

Each follows Δu + λ exp(u) = 0 on the unit square from λ = 0, round the fold and back to λ = 2.
The error is that of the fold, against the discrete problem's own, which SciPy finds. `newtonal`
has a fixed step and locates no fold, so it gets several steps, and a parabola through its points.
"""

import argparse
import time
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.optimize
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy.sparse.linalg import splu

from adaptive_newton_fem import AdaptiveNonlinearProblem, follow_path

END, BEYOND_THE_FOLD = 2.0, 8.0
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
prefixes = (f"continuation{index}_" for index in count())


class Run(NamedTuple):
    points: int
    factorisations: int | None
    seconds: float
    fold: float


class Bratu:
    def __init__(self, cells: int) -> None:
        square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
        V = fem.functionspace(square, ("Lagrange", 1))
        self.u, v, self.lam = fem.Function(V), ufl.TestFunction(V), fem.Constant(square, 0.0)
        source, diffusion = ufl.exp(self.u) * v, ufl.inner(ufl.grad(self.u), ufl.grad(v))
        self.F = (diffusion - self.lam * source) * ufl.dx
        self.forms = fem.form([self.F, ufl.derivative(self.F, self.u), source * ufl.dx])
        points = V.tabulate_dof_coordinates()[:, :2]
        self.free = (abs(points - 0.5) < 0.5 - 1e-9).all(axis=1)
        self.centre = int(np.argmin(np.linalg.norm(points[self.free] - 0.5, axis=1)))
        self.bcs = [fem.dirichletbc(0.0, np.flatnonzero(~self.free).astype(np.int32), V)]

    def problem(self, kind: type, options: dict) -> petsc.NonlinearProblem:
        self.u.x.array[:], self.lam.value = 0, 0
        prefix, options = next(prefixes), DIRECT | options
        return kind(
            self.F, self.u, bcs=self.bcs, petsc_options_prefix=prefix, petsc_options=options
        )

    def residual(self, x: np.ndarray, lam: float) -> np.ndarray:
        self.u.x.array[self.free], self.lam.value = x, lam
        return fem.assemble_vector(self.forms[0]).array[self.free]

    def jacobian(self) -> scipy.sparse.csc_matrix:
        return fem.assemble_matrix(self.forms[1]).to_scipy()[self.free][:, self.free].tocsc()

    def source(self) -> np.ndarray:
        return fem.assemble_vector(self.forms[2]).array * self.free

    def fold(self) -> float:
        """The largest λ over the solutions with a given value at the centre."""

        def negative_lam(height: float) -> float:
            x, lam = np.zeros(self.free.sum()), 0.0
            for _ in range(8):
                residual = self.residual(x, lam)
                solve = splu(self.jacobian()).solve
                step, response = -solve(residual), solve(self.source()[self.free])
                change = (height - (x + step)[self.centre]) / response[self.centre]
                x, lam = x + step + change * response, lam + change
            return -lam

        return -scipy.optimize.minimize_scalar(negative_lam, (1.3, 1.4, 1.5), tol=1e-7).fun


def factorisations() -> int:
    return PETSc.Log.Event("MatLUFactorNum").getPerfInfo()["count"]


def ours(bratu: Bratu) -> Run:
    problem, points, folds = bratu.problem(AdaptiveNonlinearProblem, {}), 0, []
    before, start = factorisations(), time.process_time()
    for point in follow_path(problem, bratu.lam, to=BEYOND_THE_FOLD, stops=[END]):
        points, folds = points + 1, folds + [point.parameter] * point.is_fold
        if folds and point.parameter == END:
            break
    return Run(points, factorisations() - before, time.process_time() - start, folds[0])


def newtonal(bratu: Bratu, step: float) -> Run | None:
    options = {
        "snes_type": "newtonal",
        "snes_newtonal_step_size": step,
        "snes_newtonal_lambda_max": BEYOND_THE_FOLD,
        "snes_newtonal_max_continuation_steps": 10_000,
    }
    problem, curve = bratu.problem(petsc.NonlinearProblem, options), [(0.0, 0.0)]
    solver = problem.solver
    residual, _, context = solver.getFunction()[1]

    def at_load(snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        bratu.lam.value = snes.getNewtonALLoadParameter()
        residual(snes, x, b, **context)

    def tangent_load(snes: PETSc.SNES, x: PETSc.Vec, load: PETSc.Vec) -> None:
        petsc.assign(x, bratu.u)
        load.array[:] = bratu.source()

    def converged(snes: PETSc.SNES, _: int, norms: tuple[float, float, float]) -> int:
        if not norms[2] < 1e-9:  # about as close as our points are
            return PETSc.SNES.ConvergedReason.ITERATING
        curve.append((bratu.u.x.array.max(), snes.getNewtonALLoadParameter()))
        is_back = curve[-1][1] < min(END, curve[-2][1])
        return -1 if is_back else PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS

    solver.setFunction(at_load, problem.b)
    solver.setNewtonALFunction(tangent_load)
    solver.setConvergenceTest(converged)
    before, start = factorisations(), time.process_time()
    problem.solve()
    cost = factorisations() - before, time.process_time() - start
    heights, lams = np.transpose(curve)
    if not lams[-1] < END < heights[-1]:
        return None
    return Run(len(curve), *cost, vertex(heights, lams))


def vertex(heights: np.ndarray, lams: np.ndarray) -> float:
    """The top of the parabola through the three points round the largest λ."""
    top = slice(lams.argmax() - 1, lams.argmax() + 2)
    a, b, c = np.polyfit(heights[top], lams[top], 2)
    return c - b**2 / (4 * a)


def pycont_lite(bratu: Bratu) -> Run:
    """It has no preconditioner, so it gets the residual with the Laplacian inverted."""
    from pycont import arclengthContinuation

    start, zero = time.process_time(), np.zeros(bratu.free.sum())
    bratu.residual(zero, 0.0)
    solve = splu(bratu.jacobian()).solve
    options = {"initial_directions": "increase_p", "param_min": END, "tolerance": 1e-9}
    options |= {"bifurcation_detection": False, "analyze_stability": False}
    # Its lower limit holds from the start, so it is spared the way up to there.
    first = scipy.optimize.newton_krylov(lambda x: solve(bratu.residual(x, 1.01 * END)), zero)
    result = arclengthContinuation(
        lambda x, lam: solve(bratu.residual(x, lam)),
        *(first, 1.01 * END, 1e-6, 4.0, 1.0, 1000, options),
        verbosity="off",
    )
    seconds = time.process_time() - start
    curve = {(u.max(), p) for b in result.branches for u, p in zip(b.u_path, b.p_path, strict=True)}
    heights, lams = np.transpose(sorted(curve))
    folds = [event.p for event in result.events if event.kind == "LP"]
    return Run(len(curve), None, seconds, max([*folds, vertex(heights, lams)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=64)
    cells = parser.parse_args().cells
    bratu = Bratu(cells)
    exact = bratu.fold()
    PETSc.Log.begin()
    methods: dict[str, Callable[[], Run | None]] = {"`follow_path`": lambda: ours(bratu)}
    for step in np.array([16, 8, 4, 2, 1, 0.5]) * cells / 64:
        methods[f"`newtonal`, step {step:g}"] = lambda step=step: newtonal(bratu, step)
    methods["pycont-lite"] = lambda: pycont_lite(bratu)

    print(f"The fold is at {exact:.10f}.\n")
    print("| Method | Points | Factorisations | CPU seconds | Error of the fold |")
    print("| --- | --- | --- | --- | --- |")
    for name, method in methods.items():
        try:
            run = method()
        except ImportError:
            print(f"| {name} | not installed | | | |")
            continue
        row = "failed | | |"
        if run:
            error = abs(run.fold - exact)
            row = f"{run.points} | {run.factorisations or '–'} | {run.seconds:.2f} | {error:.0e}"
        print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main()
