"""How often the two engines end at the same solution, beside how often one agrees with itself.

    mpirun -n 2 python benchmarks/agreement.py

The guesses are every seventh of the paper's tables. For the control, the PETSc engine runs again on
the equation multiplied by 3, which changes nothing but rounding errors.
"""

import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from adaptive_newton_fem import CorrectedPrediction, Prediction, SweepResult, problems, sweep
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
            sweep(problem, sample, step=rule, engine=engine, progress=False)
            for problem, engine in runs
        )
        if MPI.COMM_WORLD.rank == 0:
            print(f"{table.title}, {len(sample)} guesses, {rule}")
            print(f"  engines: {describe(petsc, batched)}")
            print(f"  control: {describe(petsc, control)}", flush=True)
