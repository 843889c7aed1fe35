"""How often two engines or precisions end at the same solution, beside a control for rounding.

    mpirun -n 2 python benchmarks/agreement.py

The guesses are every seventh of the paper's tables. For the control, the PETSc engine runs again on
the equation multiplied by 3, which changes nothing but rounding errors. Single precision is
compared with double on the batched engine, whose control is made in the same way.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import sweep_cases
import ufl

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    Prediction,
    SweepResult,
    guesses,
    problems,
    sweep,
)
from adaptive_newton_fem.results.catalogue import common_labels, relabelled

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))
from paper import tables


def tripled(problem: problems.Problem) -> problems.Problem:
    return replace(problem, residual=lambda u, v: 3 * problem.residual(u, v))


def describe(one: SweepResult, other: SweepResult) -> str:
    first, second = common_labels([one.solutions, other.solutions])
    differ = relabelled(one.solution, first) != relabelled(other.solution, second)
    if not differ.any():
        return "100 %"
    both = one.converged & other.converged
    return (
        f"{1 - differ.mean():.2%}, or {1 - differ[both].mean():.2%} where both converge; the "
        f"{differ.sum()} others take {np.minimum(one.iterations, other.iterations)[differ].min()} "
        "iterations or more"
    )


for table in (tables.CUBIC_INTERVAL, tables.BRATU, tables.square(16, 1200)):
    parameters = table.guesses.parameters
    rows = np.column_stack([parameters[name] for name in parameters.names])
    sample = table.guesses.at(rows[::7])
    runs = ((table.problem, "petsc"), (table.problem, "batched"), (tripled(table.problem), "petsc"))
    for rule in (CorrectedPrediction(), Prediction(0.1)):
        petsc, batched, control = (
            sweep(problem, sample, step=rule, engine=engine, precision="double", progress=False)
            for problem, engine in runs
        )
        if MPI.COMM_WORLD.rank == 0:
            print(f"{table.title}, {len(sample)} guesses, {rule}")
            print(f"  engines: {describe(petsc, batched)}")
            print(f"  control: {describe(petsc, control)}", flush=True)


def rescaled(residual: Callable[..., ufl.Form], unit: float) -> problems.Problem:
    """On 24² cells, with u and the equation in other units."""
    return problems.Problem(
        mesh=problems.cubic_square(24).mesh,
        residual=lambda u, v: residual(u / unit, v * unit**2),
        bcs=0.0,
        norm=lambda u, v: ufl.inner(ufl.grad(u), ufl.grad(v)) / unit**2 * ufl.dx,
    )


cubic, hills = sweep_cases.square(32, 6000)
flow = sweep_cases.expansion(200)
tiny = guesses.Hills.at(sweep_cases.hill_rows(6000) * [1, 1, 1e-50])
with_wind = rescaled(lambda u, v: cubic.residual(u, v) + 3 * u.dx(0) * v * ufl.dx, 1)
for title, problem, family in (
    ("The square, 32²", cubic, hills),
    ("In units of 10⁻⁵⁰", rescaled(cubic.residual, 1e-50), tiny),
    ("With convection", with_wind, hills),
    ("Taylor-Hood", *flow),
):
    # Under the demo's cap, the control has not yet drifted apart for classical Newton.
    for rule, cap in (CorrectedPrediction(), 200), (Prediction(0.1), 200), (FixedStep(1.0), 40):
        options = {"step": rule, "max_iterations": cap, "keep_solutions": 1, "progress": False}
        single, double, control = (
            sweep(own, family, precision=precision, **options)
            for own, precision in (
                (problem, "auto"),
                (problem, "double"),
                (tripled(problem), "double"),
            )
        )
        if MPI.COMM_WORLD.rank == 0:
            print(f"{title}, {len(family)} guesses, {rule}")
            print(f"  precisions: {describe(single, double)}")
            print(f"  control: {describe(control, double)}", flush=True)
