"""A perfect column buckles under a load on its top.

The displacement u of a neo-Hookean strip in plane strain makes the energy stationary,

    ∫ μ (|D|² − 2)/2 − μ ln det D + λ/2 (ln det D)² dx + ∫_top P u₁ ds,    D = I + ∇u,

with the foot clamped. The straight column is a solution at every load, so load steps stay on it.
`follow_path` finds where it turns unstable, and with `switch=True` goes on along the bent branch,
with no imperfection. `spectrum` gives the buckling mode:

    python demos/buckling_column.py
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from matplotlib.figure import Figure
from scipy.special import ellipk

from adaptive_newton_fem import AdaptiveNonlinearProblem, follow_path, spectrum

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--out", type=Path, default="results/buckling_column", help="%(default)s")
out, comm = parser.parse_args().out, MPI.COMM_WORLD

length, poisson = 20.0, 0.3  # the width and Young's modulus are 1
mu, lam = 1 / (2 + 2 * poisson), poisson / (1 + poisson) / (1 - 2 * poisson)
euler = np.pi**2 / (2 * length) ** 2 / 12 / (1 - poisson**2)
column = mesh.create_rectangle(
    comm, [[-0.5, 0], [0.5, length]], [2, 20], mesh.CellType.quadrilateral
)
V = fem.functionspace(column, ("Lagrange", 2, (2,)))
u, load = fem.Function(V, name="displacement"), fem.Constant(column, 0.0)  # P over Euler's load

top = mesh.locate_entities_boundary(column, 1, lambda x: np.isclose(x[1], length))
ds = ufl.ds(1, domain=column, subdomain_data=mesh.meshtags(column, 1, np.sort(top), 1))
dx = ufl.dx(metadata={"quadrature_degree": 4})
D = ufl.Identity(2) + ufl.grad(u)
log_volume = ufl.ln(ufl.det(D))
stored = mu * (ufl.inner(D, D) - 2) / 2 - mu * log_volume + lam / 2 * log_volume**2
foot = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0))
problem = AdaptiveNonlinearProblem(
    ufl.derivative(stored * dx + load * euler * u[1] * ds, u),
    u,
    bcs=[fem.dirichletbc(np.zeros(2), foot, V)],
    petsc_options_prefix="column_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
)
top_sway = fem.form(u[0] / length * ds)

if comm.rank == 0:
    print(f"{'Replacing' if out.exists() else 'Writing'} diagram.png and mode.pvd in {out}.")
stops = 1 + np.linspace(0.1, 0.7, 13) ** 2  # for a smooth curve
paths = {}
for name, switch in [("straight", False), ("bent", True)]:
    u.x.array[:], load.value, paths[name] = 0, 0, []
    for point in follow_path(problem, load, to=1.5, stops=stops, stability=True, switch=switch):
        sway = abs(comm.allreduce(fem.assemble_scalar(top_sway)))
        paths[name].append((point.parameter, sway))
        if point.kind == "branch" and not switch:
            critical, mode = point.parameter, spectrum(problem, count=1).mode(0)
            if comm.rank == 0:
                print(f"buckles at {critical:.6f} times Euler's load", flush=True)
    if comm.rank == 0:
        state = "unstable" if point.unstable else "stable"
        print(f"{name} at {point.parameter:g}: {state}, sway {sway:.4f} of the length", flush=True)

with io.VTKFile(comm, out / "mode.pvd", "w") as file:
    file.write_function(mode)

# Rank 0 draws, so it gets each node's place, mode and last displacement.
nodes = [V.tabulate_dof_coordinates()[:, :2], *(f.x.array.reshape(-1, 2) for f in (mode, u))]
nodes = comm.gather(np.hstack(nodes)[: V.dofmap.index_map.size_local])
if comm.rank == 0:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes, shapes = figure.subplots(1, 2, width_ratios=[1.25, 1])
    axes.plot(*np.transpose(paths["bent"]), color="#0072B2", label="stable")
    beyond = [row for row in paths["straight"] if row[0] >= critical]
    axes.plot(*np.transpose(beyond), "--", color="#0072B2", label="unstable")
    m = np.linspace(0.1, 0.73, 10) ** 2
    elastica = (2 * ellipk(m) / np.pi) ** 2, 2 * np.sqrt(m) / ellipk(m)
    axes.plot(*elastica, "k+", label="Euler's elastica")
    axes.plot(critical, 0, "o", color="#D55E00")
    label = f"branch point\nat {critical:.6f}"
    axes.annotate(label, (critical, 0), (-8, 8), textcoords="offset points", ha="right")
    axes.set(xlabel="load / Euler's load", ylabel="sway of the top / length")
    axes.set_title("A column buckles")
    axes.legend(frameon=False)

    place, buckling, bent = np.hsplit(np.vstack(nodes), 3)
    edge = np.flatnonzero(np.isclose(abs(place[:, 0]), 0.5))
    edge = edge[np.argsort(np.sign(place[edge, 0]) * (1 + place[edge, 1]))]  # down, then up
    for shift, color, label in [
        (0 * bent, "0.8", "at rest"),
        (4 * buckling, "#D55E00", "buckling mode"),
        (bent, "#0072B2", f"at a load of {load.value:g}"),
    ]:
        x, y = (place + shift)[edge].T
        shapes.fill(x * np.copysign(1, x.mean()), y, color=color, label=label)  # all to the right
    shapes.set(aspect="equal", xlim=(-2, 19), ylim=(0, 21), xticks=[], yticks=[], title="Shapes")
    shapes.spines[["left", "right", "top"]].set_visible(False)
    shapes.legend(frameon=False, loc="upper right")
    figure.savefig(out / "diagram.png", dpi=150)
