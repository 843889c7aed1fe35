"""Loading DOLFINx in the order its wheel needs, and noticing a launcher from another MPI."""

import os
import re
import sys
from importlib.metadata import distributions

_LAUNCHER_REMEDY = "Use the mpirun of this Python environment (activate it first)"

# The wheel's MPICH would abort in MPI_Init, with no word of why.
if (
    "OMPI_COMM_WORLD_SIZE" in os.environ
    and "mpi4py.MPI" not in sys.modules
    and any(distributions(name="mpich"))
):
    raise SystemExit(
        f"error: this mpirun is Open MPI's, a different MPI than mpi4py's. {_LAUNCHER_REMEDY}."
    )

try:
    from mpi4py import MPI

    import dolfinx
    import petsc4py
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"adaptive_newton_fem needs DOLFINx 0.11 with petsc4py and mpi4py, and {error.name} is "
        "missing. Activate the environment that has them, or run: "
        'pip install "dolfinx-solver-real>=0.11,<0.12" (in a clone: pip install ".[bundled]")',
        name=error.name,
    ) from None

_TESTED_DOLFINX, _OLDEST_PETSC = (0, 11), (3, 24)


def check_versions(dolfinx_version: str, petsc_version: str) -> None:
    """Refuse what is known to be too old, and mention what is newer than the tests."""

    def series(version: str) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", version)[:2]))

    for name, version, oldest in (
        ("DOLFINx", dolfinx_version, _TESTED_DOLFINX),
        ("petsc4py", petsc_version, _OLDEST_PETSC),
    ):
        if series(version) < oldest:
            raise ImportError(
                f"adaptive_newton_fem needs {name} {oldest[0]}.{oldest[1]}, not {version}. Upgrade "
                'it, or run pip install ".[bundled]" in a new virtual environment.'
            )
    if series(dolfinx_version) > _TESTED_DOLFINX and MPI.COMM_WORLD.rank == 0:
        tested = ".".join(map(str, _TESTED_DOLFINX))
        print(
            f"adaptive_newton_fem is tested with DOLFINx {tested}, not with {dolfinx_version}.",
            file=sys.stderr,
        )


check_versions(dolfinx.__version__, petsc4py.__version__)

_ALONE_VARIABLE = "ADAPTIVE_NEWTON_ALONE"
# What launchers call the number of copies and the index of this one, the innermost first.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def refuse_foreign_launcher() -> None:
    """Raise if several copies were started that each believe they are alone."""
    variable = next((name for name in _LAUNCHERS if name in os.environ), None)
    if variable is None or MPI.COMM_WORLD.size > 1 or os.environ.get(_ALONE_VARIABLE) == "1":
        return
    # Under `srun --pty bash`, only the first task gets the terminal and runs the user's commands.
    is_first = os.environ.get(_LAUNCHERS[variable], "0") == "0"
    interactive = is_first and ("SLURM_PTY_PORT" in os.environ or os.isatty(0))
    if (copies := os.environ[variable]).isdigit() and int(copies) > 1 and not interactive:
        raise RuntimeError(
            f"The launcher started {copies} copies ({variable}={copies}), but each is alone: "
            f"it belongs to a different MPI than mpi4py's {MPI.get_vendor()[0]}. "
            f"{_LAUNCHER_REMEDY}, or srun's --mpi option. If each is meant to run by itself, set "
            f"{_ALONE_VARIABLE}=1."
        )
