"""The PDE's own branch point, to six digits, from a mesh of 24 triangles.

On the L of three unit squares, the zero solution of

    Δu + λ(u − u³) = 0,    u = 0 on the boundary,

loses its stability at the Laplacian's first eigenvalue, 9.6397238440. The mode is singular at the
inner corner, so uniform meshes gain digits very slowly. `refine` finds where the error arises:

    python demos/refine_l_shape.py
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from ufl import dx, grad, inner

from adaptive_newton_fem import follow_branches, plot_refinement, problems, refine

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--out", type=Path, default="results/refine_l_shape", help="%(default)s")
parser.add_argument("--tolerance", type=float, default=1e-6, help="%(default)s")
flags = parser.parse_args()


def l_shape(comm: MPI.Comm) -> mesh.Mesh:
    square = mesh.create_rectangle(MPI.COMM_SELF, [[-1, -1], [1, 1]], [4, 4])
    nodes, cells = square.geometry.x[:, :2], square.geometry.dofmaps[0]
    x, y = nodes[cells].mean(axis=1).T
    used, cells = np.unique(cells[(x < 0) | (y > 0)], return_inverse=True)
    given = slice(0 if comm.rank else None)  # one rank supplies it all
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    return mesh.create_mesh(comm, cells[given], element, nodes[used][given])


problem = problems.Problem(
    name="the L-shape",
    mesh=l_shape,
    degree=2,
    parameters={"λ": 10.0},
    energy=lambda u, λ: (inner(grad(u), grad(u)) / 2 - λ * (u**2 / 2 - u**4 / 4)) * dx,
    bcs=0.0,
)
diagram = follow_branches(problem, "λ", (5, 12))
point = refine(problem, diagram.points[0], flags.tolerance)

if MPI.COMM_WORLD.rank == 0:
    print(point, f"The true error is {point.value - 9.6397238440:.1e}.", sep="\n")
    flags.out.mkdir(parents=True, exist_ok=True)
    picture = flags.out / "refinement.png"
    print(f"{'Replacing' if picture.exists() else 'Writing'} {picture}.")
    plot_refinement(point).savefig(picture)
