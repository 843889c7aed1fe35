"""The steady flow past a cylinder turns unstable, and begins to shed vortices.

The velocity u and the pressure p obey the Navier-Stokes equations,

    ∂u/∂t + (u·∇)u + ∇p = Δu / Re,    ∇·u = 0,

round a cylinder of diameter 1, in a stream of speed 1 between slip walls. `follow_path` follows the
steady flow from Re = 30 to 60 and locates the Hopf point, with no time steps. `spectrum` gives the
mode that begins to grow there:

    python demos/cylinder_wake.py
    mpirun -n 2 python demos/cylinder_wake.py --mesh meshes/wake_fine.msh
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, io, mesh
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from ufl import div, dot, dx, grad, inner

from adaptive_newton_fem import AdaptiveNonlinearProblem, follow_path, read_mesh, spectrum

coarse = Path(__file__).parent.parent / "meshes/wake_coarse.msh"
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--mesh", type=Path, default=coarse, help="meshes/wake_coarse.msh")
parser.add_argument("--out", type=Path, default="results/cylinder_wake", help="%(default)s")
flags, comm = parser.parse_args(), MPI.COMM_WORLD
out = flags.out

channel = read_mesh(flags.mesh, comm).mesh  # from (−10, −10) to (25, 10)
cell = channel.basix_cell()
taylor_hood = [basix.ufl.element("P", cell, 2, shape=(2,)), basix.ufl.element("P", cell, 1)]
W = fem.functionspace(channel, basix.ufl.mixed_element(taylor_hood))
w, reynolds = fem.Function(W), fem.Constant(channel, 30.0)
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
F = (inner(grad(u), grad(v)) / reynolds + dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx
mass = inner(ufl.TrialFunctions(W)[0], v) * dx  # the pressure has no time derivative


def held(axis: int, value: float, facets: np.ndarray) -> fem.DirichletBC:
    component = W.sub(0).sub(axis)
    return fem.dirichletbc(value, fem.locate_dofs_topological(component, 1, facets), component)


inlet = mesh.locate_entities_boundary(channel, 1, lambda x: np.isclose(x[0], -10))
walls = mesh.locate_entities_boundary(channel, 1, lambda x: np.isclose(abs(x[1]), 10))
cylinder = mesh.locate_entities_boundary(channel, 1, lambda x: np.hypot(x[0], x[1]) < 0.6)
stream = [held(0, 1.0, inlet), held(1, 0.0, inlet), held(1, 0.0, walls)]
problem = AdaptiveNonlinearProblem(
    F,
    w,
    bcs=[*stream, held(0, 0.0, cylinder), held(1, 0.0, cylinder)],
    petsc_options_prefix="wake_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)

# The drag is the reaction: the residual, tested with a velocity that is (−1, 0) on the cylinder.
pull = fem.Function(W)
held(0, -1.0, cylinder).set(pull.x.array)
pull.x.scatter_forward()
drag_coefficient = fem.form(2 * ufl.action(F, pull))

if comm.rank == 0:
    print(f"{'Replacing' if out.exists() else 'Writing'} diagram.png and mode.pvd in {out}.")
curve, hopf = [], None
for point in follow_path(problem, reynolds, to=60.0, stability=True, mass=mass):
    drag = comm.allreduce(fem.assemble_scalar(drag_coefficient))
    curve.append((point.parameter, drag))
    line = f"Re = {point.parameter:.4f}: drag coefficient {drag:.4f}, "
    if point.kind == "hopf" and hopf is None:
        hopf, onset = point, len(curve) - 1
        mode = spectrum(problem, count=1, mass=mass).mode(0)  # its real and imaginary parts
        line += f"Hopf point with angular frequency {point.frequency:.5f}"
    else:
        line += f"{point.unstable} growing modes"
    if comm.rank == 0:
        print(line, flush=True)
if hopf is None:
    raise SystemExit("On this mesh there is no Hopf point between Re = 30 and 60.")

real, imaginary = (part.sub(0).collapse() for part in mode)
real.name, imaginary.name = "velocity_real", "velocity_imaginary"
with io.VTKFile(comm, out / "mode.pvd", "w") as file:
    file.write_function([real, imaginary])

# Rank 0 draws, so it gets each node's place and the mode's velocity across the stream.
V = real.function_space
nodes = np.column_stack([V.tabulate_dof_coordinates()[:, :2], real.x.array[1::2]])
nodes = comm.gather(nodes[: V.dofmap.index_map.size_local])
if comm.rank == 0:
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    axes, field = figure.subplots(2, height_ratios=[1.15, 1])
    axes.plot(*np.transpose(curve[: onset + 1]), color="#0072B2", label="stable")
    axes.plot(*np.transpose(curve[onset:]), "--", color="#0072B2", label="unstable")
    axes.plot(*curve[onset], "o", color="#D55E00")
    label = f"Hopf point at Re = {hopf.parameter:.2f}\nangular frequency {hopf.frequency:.4f}"
    axes.annotate(label, curve[onset], (4, 8), textcoords="offset points")
    axes.set(xlabel="Reynolds number", ylabel="drag coefficient", title="A wake begins to shed")
    axes.legend(frameon=False)

    x, y, across = np.vstack(nodes).T
    bands = field.tricontourf(x, y, across / abs(across).max(), np.linspace(-1, 1, 16), cmap="RdBu")
    field.add_patch(Circle((0, 0), 0.5, color="0.2"))
    field.set(aspect="equal", xlim=(-3, 25), ylim=(-5, 5), xlabel="x", ylabel="y")
    field.set_title("The critical mode: velocity across the stream")
    figure.colorbar(bands, field.inset_axes((1.02, 0, 0.02, 1)), ticks=[-1, 0, 1])
    figure.savefig(out / "diagram.png", dpi=150)
