"""Carrier's problem,  ε²y″ + 2(1 − x²)y + y² = 1  on (−1, 1) with zero ends, as ε falls.

At ε = 0.6 it has two solutions, and at 0.1 sixteen. New ones appear in pairs: at folds, on
branches that nothing leads to, and at pitchforks, which break the mirror symmetry.

    python demos/carrier.py
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.fem import Constant
from dolfinx.mesh import create_interval

from adaptive_newton_fem import follow_branches, guesses, problems, write_report


def residual(y: ufl.Coefficient, v: ufl.Argument, epsilon: Constant) -> ufl.Form:
    (x,) = ufl.SpatialCoordinate(y.function_space.mesh)
    return (epsilon**2 * y.dx(0) * v.dx(0) - (2 * (1 - x**2) * y + y**2 - 1) * v) * ufl.dx


def tilted_mean(y: ufl.Coefficient) -> ufl.Form:
    """The plain mean would be the same for mirror images, and so hide the pitchforks."""
    (x,) = ufl.SpatialCoordinate(y.function_space.mesh)
    return (1 + x / 3) * y / 2 * ufl.dx


carrier = problems.Problem(
    name="Carrier's problem",
    mesh=lambda comm: create_interval(comm, 400, [-1, 1]),
    residual=residual,
    bcs=0.0,
    parameters={"epsilon": 0.2},
    functionals={"mean of (1 + x/3) y": tilted_mean},
)
# For a map of the basins:  adaptive-newton sweep carrier.py:carrier --guesses carrier.py:modes
modes = guesses.Eigenmodes(np.linspace(-3, 2, 100), [-0.3, 0.3], np.linspace(-2, 2, 100))

if __name__ == "__main__":
    diagram = follow_branches(carrier, "epsilon", (0.1, 0.6), out="results/carrier_branches")
    if MPI.COMM_WORLD.rank == 0:
        print(write_report(diagram, "results/carrier_branches", overwrite=True).text)
        for epsilon in (0.5, 0.3, 0.2, 0.14, 0.1):
            print(f"{len(diagram.at(epsilon))} solutions at ε = {epsilon}")
