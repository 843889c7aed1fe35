"""Large diagrams at default settings, with their cost in plain DOLFINx Newton steps.

    python benchmarks/large_diagrams.py [NAME ...]

A step assembles the residual and the Jacobian, and solves with MUMPS. Times are processor times on
one core, and leave out compiling once the forms are cached. It exits with 1 if a diagram is wrong.
"""

import argparse
import sys
import time
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from large_problems import LARGE, Case, as_script

from adaptive_newton_fem import Diagram, follow_branches

_STEPS = 10


def seconds_of_a_step(case: Case) -> tuple[float, int]:
    """After a first solve, which pays for MUMPS's analysis. Also gives the number of unknowns."""
    problem, _ = as_script(case.problem, np.mean(case.interval), NonlinearProblem, MPI.COMM_SELF)
    problem.solver.getLineSearch().setType("basic")
    problem.solver.setConvergenceTest("skip")
    problem.solver.setTolerances(max_it=_STEPS)
    problem.solve()
    start = time.process_time()
    problem.solve()
    assert problem.solver.getIterationNumber() == _STEPS
    return (time.process_time() - start) / _STEPS, problem.x.size


def faults(case: Case, diagram: Diagram) -> Iterator[str]:
    yield from diagram.warnings
    for kind, value in case.points:
        found = [point.parameter for point in diagram.points if point.kind == kind]
        if not np.isclose(found, value, case.within, 0).any():
            yield f"no {kind} at {value:.7g} among {found}"
    if (count := len(diagram.at(case.interval[1]))) < case.at_the_end:
        yield f"{count} solutions at the end for {case.at_the_end}"


def main() -> None:
    cases = {build.__name__: build for build in LARGE}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[*cases, []])
    print(
        "| Problem | Unknowns | Branches | Seconds | Newton steps | Faults |\n" + "| --- " * 6 + "|"
    )
    is_right = True
    for name in parser.parse_args().names or cases:
        case = cases[name]()
        (before, unknowns), start = seconds_of_a_step(case), time.process_time()
        diagram = follow_branches(case.problem, "p", case.interval, comm=MPI.COMM_SELF)
        seconds, wrong = time.process_time() - start, list(faults(case, diagram))
        steps = 2 * seconds / (before + seconds_of_a_step(case)[0])
        cells = [f"{unknowns:,}", len(diagram.branches), f"{seconds:.0f}", f"{steps:,.0f}"]
        print(f"| `{name}` | {' | '.join(map(str, cells))} | {'; '.join(wrong)} |", flush=True)
        is_right &= not wrong
    sys.exit(not is_right)


if __name__ == "__main__":
    main()
