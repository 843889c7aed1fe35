"""The solver beside its parent class on problems with 10⁵ unknowns. `solvers.py` runs these."""

import json
import resource
import subprocess
import sys
import time
from itertools import count

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from adaptive_newton_fem import AdaptiveNonlinearProblem

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
KRYLOV = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-8}
_KINDS = {"bt": NonlinearProblem, "ours": AdaptiveNonlinearProblem}
_prefixes = (f"large{index}_" for index in count())


def time_steps(kind: type, options: dict, cells: int, dt: float) -> tuple[int, float]:
    """Five implicit steps of u_t = div((1 + u²)∇u) − u³, with the solver's construction."""
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, cells, cells), ("Lagrange", 1))
    u, old, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    u.interpolate(lambda x: 1 + np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]))
    diffusion = (1 + u**2) * ufl.inner(ufl.grad(u), ufl.grad(v))
    F = ((u - old) / fem.Constant(space.mesh, dt) * v + diffusion + u**3 * v) * ufl.dx
    start, iterations = time.process_time(), 0
    options = options | {"snes_linesearch_type": "none", "snes_error_if_not_converged": True}
    problem = kind(F, u, petsc_options_prefix=next(_prefixes), petsc_options=options)
    for _ in range(5):
        old.x.array[:] = u.x.array
        problem.solve()
        iterations += problem.solver.getIterationNumber()
    return iterations, time.process_time() - start


def time_loop_table(cells: int = 316) -> None:
    print(f"\nFive time steps with {(cells + 1) ** 2:,} unknowns")
    time_steps(AdaptiveNonlinearProblem, DIRECT, 2, 1e-3)
    for name, options in {"LU": DIRECT, "GMRES with GAMG": KRYLOV}.items():
        for dt in (1e-2, 1e-4):
            plain = time_steps(NonlinearProblem, options, cells, dt)
            ours = time_steps(AdaptiveNonlinearProblem, options, cells, dt)
            print(
                f"  {name}, dt = {dt:g}: {ours[0]} iterations against plain Newton's {plain[0]}, "
                f"in {ours[1] / plain[1]:.2f} of its {plain[1]:.1f} s",
                flush=True,
            )


def sagging_cube(method: str, cells: int, weight: float) -> dict[str, float]:
    """A neo-Hookean unit cube (μ = 1, λ = 1.5), clamped on one side, under its weight."""
    cube = mesh.create_unit_cube(MPI.COMM_SELF, cells, cells, cells)
    space = fem.functionspace(cube, ("Lagrange", 1, (3,)))
    u, v = fem.Function(space), ufl.TestFunction(space)
    deformation = ufl.Identity(3) + ufl.grad(u)
    log_volume = ufl.ln(ufl.det(deformation))
    energy = ufl.inner(deformation, deformation) / 2 - log_volume + 0.75 * log_volume**2
    F = ufl.derivative((energy + fem.Constant(cube, weight) * u[2]) * ufl.dx(degree=1), u, v)
    wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    start = time.process_time()
    problem = _KINDS[method](
        F,
        u,
        bcs=[fem.dirichletbc(np.zeros(3), wall, space)],
        petsc_options_prefix=next(_prefixes),
        petsc_options=KRYLOV | {"ksp_gmres_restart": 100, "ksp_max_it": 200},
    )
    problem.A.setNearNullSpace(_rigid_motions(space))
    problem.solve()
    return {
        "converged": problem.solver.getConvergedReason() > 0,
        "iterations": problem.solver.getIterationNumber(),
        "seconds": time.process_time() - start,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "sag": -u.x.array[2::3].min(),
    }


def _rigid_motions(space: fem.FunctionSpace) -> PETSc.NullSpace:
    points = space.tabulate_dof_coordinates()
    motions = [
        motion for axis in np.eye(3) for motion in (axis + 0 * points, np.cross(axis, points))
    ]
    basis = np.linalg.qr(np.reshape(motions, (6, -1)).T)[0].T
    vectors = [PETSc.Vec().createWithArray(row.copy(), comm=MPI.COMM_SELF) for row in basis]
    return PETSc.NullSpace().create(vectors=vectors, comm=MPI.COMM_SELF)


def solid_table(cells: int = 32) -> None:
    print(f"\nA sagging cube with {3 * (cells + 1) ** 3:,} unknowns, under GMRES with GAMG")
    sagging_cube("ours", 2, 0.1)
    for weight in (0.05, 1.0):
        for method in _KINDS:
            # A process for each, since the peak of memory never falls.
            command = [sys.executable, __file__, method, str(cells), str(weight)]
            run = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            print(
                f"  weight {weight:g}, {method:4}: {'converged' if run['converged'] else 'FAILED'} "
                f"after {run['iterations']} iterations, sag {run['sag']:.6f}, "
                f"{run['seconds']:.1f} s, {run['megabytes']:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    print(json.dumps(sagging_cube(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))))
