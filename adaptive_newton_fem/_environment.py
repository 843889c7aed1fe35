"""Loading DOLFINx in the order its wheel needs, and noticing a launcher from another MPI."""

import os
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
    import petsc4py  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"adaptive_newton_fem needs DOLFINx 0.11 with petsc4py and mpi4py, and {error.name} is "
        "missing. Activate the environment that has them, or run: "
        'pip install "dolfinx-solver-real>=0.11,<0.12" (in a clone: pip install ".[bundled]")',
        name=error.name,
    ) from None

if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
    raise ImportError(
        f"adaptive_newton_fem needs DOLFINx 0.11, not {dolfinx.__version__}. Upgrade it, or run "
        'pip install ".[bundled]" in a new virtual environment.'
    )

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def refuse_foreign_launcher() -> None:
    """Raise if several copies were started that each believe they are alone."""
    if MPI.COMM_WORLD.size > 1:
        return
    for variable in _LAUNCHER_SIZES:
        copies = os.environ.get(variable, "")
        if copies.isdigit() and int(copies) > 1:
            raise RuntimeError(
                f"The launcher started {copies} copies ({variable}={copies}), but each is alone: "
                f"it belongs to a different MPI than mpi4py's {MPI.get_vendor()[0]}. "
                f"{_LAUNCHER_REMEDY}, or srun's --mpi option."
            )
