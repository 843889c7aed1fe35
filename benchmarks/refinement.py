"""`refine` against known values: is its error true, and what does it cost?

    python benchmarks/refinement.py errors [--count 70] [--first 0]
    python benchmarks/refinement.py cost

`errors` draws problems from manufactured.py. It exits with 1 unless all converge, each true error
is at most twice the estimate, and nine in ten are at least a tenth of it. Under mpirun, the ranks
share the problems. `cost` compares with plain DOLFINx and SLEPc, in processor time on one core.
"""

import argparse
import sys
import time
from collections.abc import Callable

from mpi4py import MPI

import manufactured as cases
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from slepc4py import SLEPc
from tqdm import tqdm

from adaptive_newton_fem import refine


def errors(first: int, count: int) -> bool:
    comm, rows = MPI.COMM_WORLD, []
    for seed in tqdm(
        range(first + comm.rank, first + count, comm.size), disable=comm.rank > 0 or None
    ):
        family, case = cases.drawn(seed)
        found = refine(
            case.problem,
            case.subject(),
            case.tolerance,
            case.measure,
            comm=MPI.COMM_SELF,
            progress=False,
        )
        rows.append((family, found.converged, ratio := abs(found.value - case.exact) / found.error))
        if not (found.converged and 0.1 <= ratio <= 2):
            tqdm.write(f"{seed} {family}: true error over estimate {ratio:.2g}. {found.reason}")
    rows = [row for piece in comm.allgather(rows) for row in piece]
    lines = ["| Family | Problems | Converged | Under 0.1 | Median | Largest |", "| --- " * 6 + "|"]
    for name in [*sorted({row[0] for row in rows}), "all"]:
        converged, ratios = np.transpose([row[1:] for row in rows if name in (row[0], "all")])
        counts = f"{ratios.size} | {converged.sum():.0f} | {(ratios < 0.1).sum()}"
        lines.append(f"| {name} | {counts} | {np.median(ratios):.2f} | {ratios.max():.2f} |")
    if comm.rank == 0:
        print("The true error over the estimate:", *lines, sep="\n")
    return bool(converged.all() and ratios.max() <= 2 and (ratios >= 0.1).mean() >= 0.9)


def timed[T](work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    seconds = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def plain_eigenvalue(domain: mesh.Mesh) -> tuple[float, int]:
    """The Laplacian's first, on quadratic elements, and the number of unknowns."""
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v, bcs = ufl.TrialFunction(V), ufl.TestFunction(V), [zero_on_the_boundary(V)]
    K = petsc.assemble_matrix(fem.form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx), bcs)
    M = petsc.assemble_matrix(fem.form(u * v * ufl.dx), bcs, diag=0.0)
    K.assemble(), M.assemble()
    solver = SLEPc.EPS().create(domain.comm)
    solver.setOperators(K, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setTarget(0.0)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.getST().getKSP().getPC().setType(PETSc.PC.Type.LU)
    solver.getST().getKSP().getPC().setFactorSolverType("mumps")
    solver.solve()
    return solver.getEigenvalue(0).real, K.getSize()[0]


def plain_solve(domain: mesh.Mesh, case: cases.Case, p: float) -> int:
    """DOLFINx's Newton with MUMPS, from a bump. Gives its iterations."""
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, options = fem.Function(V), {"ksp_type": "preonly", "pc_type": "lu"}
    u.x.array[:] = case.problem.name != "Bratu"
    solver = petsc.NonlinearProblem(
        case.problem.residual(u, ufl.TestFunction(V), fem.Constant(domain, p)),
        u,
        bcs=[zero_on_the_boundary(V)],
        petsc_options_prefix="plain_",
        petsc_options=options
        | {"pc_factor_mat_solver_type": "mumps", "snes_error_if_not_converged": True},
    )
    solver.solve()
    return solver.solver.getIterationNumber()


def zero_on_the_boundary(V: fem.FunctionSpace) -> fem.DirichletBC:
    V.mesh.topology.create_connectivity(1, 2)
    sides = mesh.exterior_facet_indices(V.mesh.topology)
    return fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, sides), V)


def cost() -> None:
    exact, square = cases.L_SHAPE_EIGENVALUE, cases.bratu(cases.box([4, 4]))
    notched = cases.Case(cases.allen_cahn(cases.l_shape()), exact, 1e-6, interval=(5, 12))
    fold = cases.Case(square, cases.BRATU_FOLDS[2], 1e-7, interval=(1, 8))
    print("| Point | Tolerance | Unknowns | True error | Estimate | Seconds | In Newton solves |")
    print("| --- " * 7 + "|")
    for case, tolerances, p in (
        (fold, [1e-7], 6.5),
        (notched, [1e-3, 1e-4, 1e-5, 1e-6, 1e-7], 12.0),
    ):
        point = case.subject()
        for tolerance in tolerances:
            found, seconds = timed(lambda: refine(case.problem, point, tolerance, progress=False))  # noqa: B023
            domain = found.function().function_space.mesh
            steps, once = timed(lambda: plain_solve(domain, case, p))  # noqa: B023
            print(
                f"| {found.title} | {tolerance:g} | {found.unknowns:,} | "
                f"{abs(found.value - case.exact):.1e} | {found.error:.1e} | {seconds:.2f} | "
                f"{seconds / once:.1f} of {steps} steps |"
            )
    print("\nThe L-shape on uniform meshes, by one eigensolve:")
    print("| Unknowns | True error | Seconds |\n| --- | --- | --- |")
    for cells in 8, 16, 32, 64, 128, 256:
        domain = cases.l_shape(cells)(MPI.COMM_SELF)
        (value, unknowns), seconds = timed(lambda: plain_eigenvalue(domain), 1 + (cells < 128))  # noqa: B023
        print(f"| {unknowns:,} | {value - exact:.1e} | {seconds:.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["errors", "cost"])
    parser.add_argument("--count", type=int, default=70)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    sys.exit(cost() if given.table == "cost" else not errors(given.first, given.count))
