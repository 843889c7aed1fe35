from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it loaded first.
