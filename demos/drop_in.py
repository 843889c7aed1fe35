"""A rubber beam sags under its own weight, in one load step.

The displacement u minimises the neo-Hookean energy

    ∫ (|D|² − 2)/2 − ln det D + λ/2 (ln det D)² + g u₁ dx,    D = I + ∇u,

with the left end clamped. Plain Newton soon turns cells inside out, and the logarithm gives
NaN. With one class name changed, the same script converges:

    python demos/drop_in.py
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from matplotlib.figure import Figure

from adaptive_newton_fem import AdaptiveNonlinearProblem

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--out", type=Path, default="results/drop_in", help="%(default)s")
out = parser.parse_args().out

beam = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [10, 1]], [60, 6])
V = fem.functionspace(beam, ("Lagrange", 1, (2,)))
u = fem.Function(V, name="displacement")
D = ufl.Identity(2) + ufl.grad(u)
log_volume = ufl.ln(ufl.det(D))
energy = ((ufl.inner(D, D) - 2) / 2 - log_volume + 2 * log_volume**2 + 0.02 * u[1]) * ufl.dx
F = ufl.derivative(energy, u)
left_end = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
clamp = fem.dirichletbc(np.zeros(2), left_end, V)

residuals = {}
for name, kind, line_search in [
    ("plain Newton", NonlinearProblem, "none"),
    ("PETSc bt", NonlinearProblem, "bt"),
    ("AdaptiveNonlinearProblem", AdaptiveNonlinearProblem, "none"),
]:
    u.x.array[:] = 0
    options = {"snes_linesearch_type": line_search, "ksp_type": "preonly", "pc_type": "lu"}
    problem = kind(F, u, bcs=[clamp], petsc_options_prefix="beam_", petsc_options=options)
    problem.solver.setConvergenceHistory()
    problem.solve()
    outcome = "converged" if problem.solver.getConvergedReason() > 0 else "failed"
    label = f"{name}: {outcome} at iteration {problem.solver.getIterationNumber()}"
    residuals[label] = problem.solver.getConvergenceHistory()[0]
    if beam.comm.rank == 0:
        print(label)

if beam.comm.rank == 0:
    print(f"{'Replacing' if out.exists() else 'Writing'} convergence.png and beam.pvd in {out}.")
with io.VTKFile(beam.comm, out / "beam.pvd", "w") as file:
    file.write_function(u)
if beam.comm.rank == 0:
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    styles = zip("xs.", (10, 3, 8), ("#D55E00", "0.5", "#0072B2"), strict=True)
    for (label, norms), (marker, size, colour) in zip(residuals.items(), styles, strict=True):
        left.semilogy(norms, marker=marker, ms=size, color=colour, label=label)
    left.set(xlabel="iteration", ylabel="residual ‖F‖", title="A rubber beam in one load step")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    right.semilogy([entry.step_size for entry in problem.result.history], ".-", color="#0072B2")
    right.set(xlabel="iteration", ylabel="step size t", title="The adaptive steps")
    right.xaxis.get_major_locator().set_params(integer=True)
    figure.savefig(out / "convergence.png", dpi=130)
