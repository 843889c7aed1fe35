"""Running programs under the real mpiexec."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")


def command(ranks, *arguments):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run(ranks, *arguments, check=True, timeout=300, env=None, cwd=None):
    """Run `python ARGUMENTS` on some ranks and return the finished process."""
    done = subprocess.run(
        command(ranks, *arguments),
        capture_output=True,
        text=True,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": f"{ROOT / 'tests'}:{ROOT / 'benchmarks'}"} | (env or {}),
        cwd=cwd,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def run_code(ranks, code, **options):
    return run(ranks, "-c", "from mpi4py import MPI\n" + textwrap.dedent(code), **options)
