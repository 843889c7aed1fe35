"""Carrier's problem:  ε²y'' + 2(1 − x²)y + y² = 1  on (−1, 1), with zero ends and ε = 0.2."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.mesh import create_interval

from adaptive_newton_fem import guesses, problems, sweep, write_report


def residual(y: ufl.Coefficient, v: ufl.Argument) -> ufl.Form:
    (x,) = ufl.SpatialCoordinate(y.function_space.mesh)
    return (0.2**2 * y.dx(0) * v.dx(0) - (2 * (1 - x**2) * y + y**2 - 1) * v) * ufl.dx


carrier = problems.Problem(
    name="Carrier's problem, ε = 0.2",
    mesh=lambda comm: create_interval(comm, 200, [-1, 1]),
    residual=residual,
    bcs=0.0,
)
modes = guesses.Eigenmodes(np.linspace(-3, 2, 100), [-0.3, 0.3], np.linspace(-2, 2, 100))

if __name__ == "__main__":
    result = sweep(carrier, modes, out="results/carrier")
    if MPI.COMM_WORLD.rank == 0:
        print(write_report(result, "results/carrier", overwrite=True).text)
