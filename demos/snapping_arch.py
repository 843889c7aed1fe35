"""The load-deflection curve of a rubber arch that snaps through under its weight.

The displacement u makes the neo-Hookean energy stationary,

    ∫ (|D|² − 2)/2 − ln det D + 3/4 (ln det D)² + g u₁ dx,    D = I + ∇u,

with both ends clamped. As the weight g grows, the arch reaches a limit load, beyond which load
steps would fail or jump. `follow_path` goes on along the unstable states, round a second limit
load, and up to the target:

    python demos/snapping_arch.py
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from matplotlib.figure import Figure

from adaptive_newton_fem import AdaptiveNonlinearProblem, follow_path

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--out", type=Path, default="results/snapping_arch", help="%(default)s")
out, comm = parser.parse_args().out, MPI.COMM_WORLD

span, thickness, rise = 20.0, 0.4, 1.0
arch = mesh.create_rectangle(
    comm, [[0, 0], [span, thickness]], [30, 2], mesh.CellType.quadrilateral
)
arch.geometry.x[:, 1] += rise * np.sin(np.pi * arch.geometry.x[:, 0] / span)
V = fem.functionspace(arch, ("Lagrange", 2, (2,)))
u, weight = fem.Function(V, name="displacement"), fem.Constant(arch, 0.0)

dx = ufl.dx(metadata={"quadrature_degree": 4})
D = ufl.Identity(2) + ufl.grad(u)
log_volume = ufl.ln(ufl.det(D))
energy = ((ufl.inner(D, D) - 2) / 2 - log_volume + 0.75 * log_volume**2 + weight * u[1]) * dx
ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], span))
problem = AdaptiveNonlinearProblem(
    ufl.derivative(energy, u),
    u,
    bcs=[fem.dirichletbc(np.zeros(2), ends, V)],
    petsc_options_prefix="arch_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
)
mean_deflection = fem.form(-u[1] / (span * thickness) * dx)

if comm.rank == 0:
    print(
        f"{'Replacing' if out.exists() else 'Writing'} curve.png, curve.csv and arch.pvd in {out}."
    )
curve = []
with io.VTKFile(comm, out / "arch.pvd", "w") as file:
    for point in follow_path(problem, weight, to=3e-4):
        deflection = comm.allreduce(fem.assemble_scalar(mean_deflection))
        file.write_function(u, len(curve))
        curve.append((deflection, point.parameter, point.is_fold))
        if point.is_fold and comm.rank == 0:
            print(f"limit load {point.parameter:.6e} at a mean deflection of {deflection:.4f}")

if comm.rank == 0:
    np.savetxt(out / "curve.csv", curve, "%.12g", ",", header="deflection,weight,fold", comments="")
    deflections, weights, folds = np.transpose(curve)
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(deflections, weights, ".-", color="#0072B2", label="follow_path")
    axes.plot(deflections[folds > 0], weights[folds > 0], "o", color="#D55E00", label="limit loads")
    axes.set(xlabel="mean deflection", ylabel="weight g", title="An arch snaps through")
    axes.legend(frameon=False)
    figure.savefig(out / "curve.png", dpi=150)
