"""A 3D column is taken through its buckling load in a plain script. How do time and memory grow?

    python benchmarks/column_scaling.py [--ranks 1 2] [--across 4 10]

The bar has 30n × n × n trilinear cells, so n = 4 gives 9,075 unknowns and n = 10 gives 109,263.
Each run has its own processes. It compares the path with one of MUMPS's LU factorisations of the
same Jacobian, and gives the largest memory of a rank beyond what the imports take.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import time

from mpi4py import MPI

from dolfinx import mesh
from large_problems import as_script
from textbook_diagrams import cantilever

from adaptive_newton_fem import AdaptiveNonlinearProblem, follow_path

COMM = MPI.COMM_WORLD
_HEADER = ["Unknowns", "Ranks", "Buckles at", "Points", "Seconds", "A factorisation's", "Ratio"]
_HEADER += ["MB a rank", "With one factorisation", "Ratio"]


def megabytes() -> float:
    return COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, MPI.MAX)


def measure(across: int) -> None:
    imports, cells = megabytes(), (30 * across, across, across)
    bar = cantilever(cells, mesh.CellType.hexahedron, degree=1, depth=1.5)
    solver, load = as_script(bar, 0.0, AdaptiveNonlinearProblem)
    solver.solve()
    times = []
    for _ in range(6):  # the first pays for the analysis too
        solver.solver.computeJacobian(solver.x, solver.A, solver.A)
        start = time.perf_counter()
        solver.solver.getKSP().getPC().setUp()
        times.append(time.perf_counter() - start)
    factorisation, with_factors = statistics.median(times[1:]), megabytes() - imports

    start, points = time.perf_counter(), []
    for point in follow_path(solver, load, 1.15, switch=True):
        points.append(point)
        if COMM.rank == 0:
            print(f"{time.perf_counter() - start:.0f} s: {point.parameter:.6f}", file=sys.stderr)
    seconds, memory = time.perf_counter() - start, megabytes() - imports
    (buckling,) = [point.parameter for point in points if point.kind]
    # Beyond its buckling load, only a bent column is stable.
    assert buckling < 1.15 and {point.unstable for point in points} == {0}
    row = [f"{solver.x.size:,}", COMM.size, f"{buckling:.6f}", len(points), f"{seconds:.0f}"]
    row += [f"{factorisation:.2f}", f"{seconds / factorisation:.0f}"]
    row += [f"{memory:.0f}", f"{with_factors:.0f}", f"{memory / with_factors:.1f}"]
    if COMM.rank == 0:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--across", type=int, nargs="+", default=[4, 10], help="the values of n")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        return measure(*arguments.across)
    print(f"| {' | '.join(_HEADER)} |\n{'| --- ' * len(_HEADER)}|", flush=True)
    for across in arguments.across:
        for ranks in arguments.ranks:
            worker = [sys.executable, __file__, "--worker", "--across", str(across)]
            subprocess.run(["mpiexec", "-n", str(ranks), *worker], check=True)


if __name__ == "__main__":
    main()
