"""Large diagrams at default settings, with their cost in plain DOLFINx Newton steps.

    python benchmarks/large_diagrams.py [NAME ...] [--pyoomph PYTHON]

A step assembles the residual and the Jacobian, and solves with MUMPS. Times are processor times on
one core, and leave out compiling once the forms are cached. It exits with 1 if a diagram is wrong.
With --pyoomph, `bratu_square` and `wake` get a further row for pyoomph, in the same Newton steps.
It follows one branch and searches for no others. Its unknowns leave out those with Dirichlet data.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from large_problems import LARGE, Case, as_script

from adaptive_newton_fem import Diagram, follow_branches

_STEPS = 10
_SECONDS = 3  # of steps before and after each diagram, as a shared machine's speed varies


def seconds_of_a_step(case: Case) -> tuple[float, int]:
    """After a first solve, which pays for MUMPS's analysis. Also gives the number of unknowns."""
    problem, _ = as_script(case.problem, np.mean(case.interval), NonlinearProblem, MPI.COMM_SELF)
    problem.solver.getLineSearch().setType("basic")
    problem.solver.setConvergenceTest("skip")
    problem.solver.setTolerances(max_it=_STEPS)
    problem.solve()
    start, steps = time.process_time(), 0
    while (seconds := time.process_time() - start) < _SECONDS:
        problem.solve()
        assert problem.solver.getIterationNumber() == _STEPS
        steps += _STEPS
    return seconds / steps, problem.x.size


def faults(case: Case, diagram: Diagram) -> Iterator[str]:
    for text in diagram.warnings:
        if not (case.has_solutions_of_the_mesh and "as fine as the mesh" in text):
            yield text
    for kind, value in case.points:
        found = [point.parameter for point in diagram.points if point.kind == kind]
        if not np.isclose(found, value, case.within, 0).any():
            yield f"no {kind} at {value:.7g} among {found}"
    if (count := len(diagram.at(case.interval[1]))) < case.at_the_end:
        yield f"{count} solutions at the end for {case.at_the_end}"


def print_pyoomph(python: str, name: str, case: Case, step: float) -> None:
    """Its row, if it has this case. `step` is the seconds of a DOLFINx Newton step."""
    command = [python, str(Path(__file__).with_name("pyoomph_diagrams.py")), name]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    if (found := json.loads(output.splitlines()[-1])) is None:
        return
    ((kind, value),), seconds = case.points, found["seconds"]
    wrong = "" if np.isclose(found[kind], value, case.within, 0) else f"no {kind} at {value:.7g}"
    title = f"`{name}` in pyoomph: {found['points']} points, {kind} at {found[kind]:.7g}"
    cells = [title, f"{found['unknowns']:,}", 1, f"{seconds:.0f}", f"{seconds / step:,.0f}", wrong]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    cases = {build.__name__: build for build in LARGE}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[*cases, []])
    parser.add_argument("--pyoomph", help="the Python of an environment that has pyoomph")
    flags = parser.parse_args()
    print(
        "| Problem | Unknowns | Branches | Seconds | Newton steps | Faults |\n" + "| --- " * 6 + "|"
    )
    is_right = True
    for name in flags.names or cases:
        case = cases[name]()
        (before, unknowns), start = seconds_of_a_step(case), time.process_time()
        diagram = follow_branches(case.problem, "p", case.interval, comm=MPI.COMM_SELF)
        seconds, wrong = time.process_time() - start, list(faults(case, diagram))
        step = (before + seconds_of_a_step(case)[0]) / 2
        cells = [f"{unknowns:,}", len(diagram.branches), f"{seconds:.0f}", f"{seconds / step:,.0f}"]
        print(f"| `{name}` | {' | '.join(map(str, cells))} | {'; '.join(wrong)} |", flush=True)
        is_right &= not wrong
        if flags.pyoomph:
            print_pyoomph(flags.pyoomph, name, case, step)
    sys.exit(not is_right)


if __name__ == "__main__":
    main()
