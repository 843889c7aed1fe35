"""The stable states of a liquid crystal in a square well, found without a guess.

    −ΔQ + (2/ε²)(|Q|² − 1)Q = 0  in (0, 1)²

Q = s(cos 2θ, sin 2θ) holds the molecules' direction θ, which is tangent to the walls. Six states
are stable: two lie along a diagonal, and four turn by π between opposite walls.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot, dx, grad, inner

from adaptive_newton_fem import find_solutions, plot_solutions, problems, write_report

OUT = "results/liquid_crystal"


def energy(Q: fem.Function, epsilon: fem.Constant) -> ufl.Form:
    return (inner(grad(Q), grad(Q)) + (dot(Q, Q) - 1) ** 2 / epsilon**2) * dx


def anchoring(x: np.ndarray) -> np.ndarray:
    """Tangent to each wall. The order fades towards the corners, where two walls disagree."""
    order = np.minimum(np.minimum(x[:2], 1 - x[:2]) / 0.06, 1)
    return np.stack([order[0] - order[1], 0 * x[0]])


well = problems.Problem(
    name="Liquid crystal well",
    mesh=lambda comm: mesh.create_unit_square(comm, 32, 32, mesh.CellType.quadrilateral),
    shape=(2,),
    parameters={"epsilon": 0.05},
    energy=energy,
    bcs=anchoring,
    parts={"Q": "director"},
)

if __name__ == "__main__":
    # There are well over a hundred saddles. The stable states come first, so little effort will do.
    found = find_solutions(well, effort=0.3, out=OUT)
    if MPI.COMM_WORLD.rank == 0:
        print(write_report(found, OUT, overwrite=True).text)
        stable = [solution for solution in found.solutions if solution.morse_index == 0]
        print("Stable, and drawn in stable.png:", ", ".join(solution.name for solution in stable))
        plot_solutions(stable).savefig(f"{OUT}/stable.png")
