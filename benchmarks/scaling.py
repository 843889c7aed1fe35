"""How a batched sweep at 32² scales with ranks and with guesses, in time and memory.

    python benchmarks/scaling.py

It starts mpiexec itself. The guesses are seeded random hills, with τ = 0.1 and a cap of 200.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path


def measure(count: int) -> None:
    # Only here, since the process that starts mpiexec must not have initialised MPI.
    from mpi4py import MPI

    import numpy as np

    from adaptive_newton_fem import Prediction, guesses, problems, sweep

    def run(count: int) -> None:
        rows = np.random.default_rng(0).uniform([1, 1, -8], [39, 39, 8], (count, 3))
        hills = guesses.Hills.at(rows)
        sweep(problems.cubic_square(32), hills, step=Prediction(0.1), engine="batched")

    run(1)
    start = time.perf_counter()
    run(count)
    seconds = time.perf_counter() - start
    kilobytes = MPI.COMM_WORLD.allreduce(
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX
    )
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([seconds, kilobytes / 1024]))


def launched(ranks: int, count: int) -> float:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [
        mpiexec,
        "-n",
        str(ranks),
        sys.executable,
        __file__,
        "--measure",
        f"--guesses={count}",
    ]
    seconds, megabytes = json.loads(subprocess.check_output(command))
    print(
        f"{ranks} rank(s), {count:,} guesses: {seconds:.1f} s, {megabytes:.0f} MB a rank",
        flush=True,
    )
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guesses", type=int, default=50_000)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.measure:
        measure(flags.guesses)
    else:
        few, one = launched(1, max(flags.guesses // 10, 1)), launched(1, flags.guesses)
        two = launched(2, flags.guesses)
        print(f"Ten times the guesses take {one / few:.1f} times as long.")
        print(f"Two ranks are {one / two:.2f} times as fast as one.")
