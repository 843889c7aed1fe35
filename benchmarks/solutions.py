"""Solutions found against time: `find_solutions` beside deflated Newton, on one core.

    python benchmarks/solutions.py counts [CASE ...] [--seeds 0 1 2 3 4] [--effort 1]
    python benchmarks/solutions.py race [CASE ...] [--seconds 30] [--pyoomph PYTHON]

Times are processor seconds from the description on, with compiled forms in the cache.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from mpi4py import MPI  # noqa: F401

import many_solutions as cases
import numpy as np
import scipy.spatial
from plain_deflation import PlainProblem, deflation
from threadpoolctl import threadpool_limits

from adaptive_newton_fem import SearchResult, find_solutions
from adaptive_newton_fem.problems import Problem, System
from adaptive_newton_fem.search.collection import Collection, Entry


class Case(NamedTuple):
    problem: Problem | System
    solutions: int  # at least
    stable: int | None
    size: float  # of the solutions; only the peers are told
    is_complete: bool = True


CASES = {
    "elastica": Case(cases.elastica(), 7, 2, 2.0),
    "allen_cahn": Case(cases.allen_cahn(), 3, 2, 1.0),
    "carrier_16": Case(cases.carrier(0.1), 16, 1, 1.0),
    "carrier_36": Case(cases.carrier(0.05), 36, 1, 1.0),
    "mittelmann": Case(cases.mittelmann(), 10, 1, 2.0),
    "beam": Case(cases.beam(), 5, 2, 0.05),
    "liquid_crystal": Case(cases.landau_de_gennes(), 67, 6, 1.0, is_complete=False),
    "sudden_expansion": Case(cases.sudden_expansion(), 3, None, 0.3),
    "triple_well": Case(cases.triple_well(), 27, 8, 1.0),
}


def timed_search(problem: Problem | System, **options: float) -> tuple[SearchResult, list[float]]:
    """The result, and the time at which each solution was listed and, last, the search ended."""
    start, times, admit = time.process_time(), [], Collection.admit

    def noting(collection: Collection, entry: Entry) -> bool:
        if is_listed := admit(collection, entry):
            times.append(time.process_time() - start)
        return is_listed

    with patch.object(Collection, "admit", noting):
        found = find_solutions(problem, progress=False, **options)
    return found, [*times, time.process_time() - start]


def confirmation(problem: Problem | System, found: SearchResult) -> str:
    """The largest Newton update, the least gap and the wrong indices, by plain DOLFINx."""
    if isinstance(problem, System):
        return f"largest |f| {max(np.abs(problem.f(s.values)).max() for s in found.solutions):.0e}"
    plain = PlainProblem(problem)
    fields = np.array([s.function(plain.u.function_space).x.array for s in found.solutions])
    update = max(np.abs(plain.update(values)).max() for values in fields)
    gap = scipy.spatial.distance.pdist(fields, "chebyshev").min()
    pairs = [(s, v) for s, v in zip(found.solutions, fields, strict=True) if s.unstable is not None]
    right = sum(s.morse_index == plain.negative_pivots(values) for s, values in pairs)
    return f"update {update:.0e}, gap {gap:.0e}, indices right {right} of {len(pairs)}"


def counts(name: str, case: Case, seeds: list[int], effort: float) -> bool:
    reached = True
    for seed in seeds:
        found, times = timed_search(case.problem, seed=seed, effort=effort)
        stable = sum(s.unstable == 0 for s in found.solutions)
        reached &= len(found.solutions) >= case.solutions and case.stable in (None, stable)
        when = f"{times[case.solutions - 1]:.1f} s" if len(times) > case.solutions else "never"
        print(
            f"{name}, seed {seed}: {len(found.solutions)} solutions, {stable} stable; "
            f"{case.solutions} after {when}, end after {times[-1]:.1f} s and {found.tried} "
            f"guesses; {confirmation(case.problem, found)}",
            flush=True,
        )
    return reached


def race(name: str, case: Case, seconds: float, pyoomph: str | None) -> None:
    if isinstance(case.problem, System):
        return
    wanted = case.solutions if case.is_complete else np.inf
    ours = timed_search(case.problem)[1][:-1]
    peers = {"deflation": deflation(case.problem, case.size, seconds, wanted)}
    if pyoomph:
        script = Path(__file__).with_name("pyoomph_deflation.py")
        command = [pyoomph, str(script), name, *map(str, (case.size, seconds, wanted))]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        if (times := json.loads(output.splitlines()[-1])) is not None:
            peers["pyoomph"] = times
    print(f"{name}: find_solutions has {len(ours)} after {ours[-1]:.2f} s")
    for peer, times in peers.items():
        line = f"  {peer} has {len(times)}"
        if 0 < len(times) <= len(ours):
            theirs, mine = times[-1], ours[len(times) - 1]
            line += (
                f" after {theirs:.2f} s; find_solutions after {mine:.2f} s: {theirs / mine:.1f}×"
            )
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("task", choices=("counts", "race"))
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seconds", type=float, default=30, help="the time that a peer gets")
    parser.add_argument("--pyoomph", help="the Python of an environment that has pyoomph")
    flags, missed = parser.parse_args(), []
    threadpool_limits(1)
    for name in flags.cases or CASES:
        case = CASES[name]
        find_solutions(case.problem, effort=1e-9, progress=False)  # compiles
        if flags.task == "race":
            race(name, case, flags.seconds, flags.pyoomph)
        elif not counts(name, case, flags.seeds, flags.effort):
            missed.append(name)
    if missed:
        raise SystemExit(f"Counts not reached: {', '.join(missed)}")


if __name__ == "__main__":
    main()
