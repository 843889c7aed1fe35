import signal

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it loaded first.

# A shell's background jobs ignore Ctrl-C, and so would every program that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
