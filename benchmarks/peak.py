"""The batched factorisation's arithmetic rate, beside the most that the core can do."""

import ctypes
import subprocess
import tempfile
import timeit
from pathlib import Path

from mpi4py import MPI

import numpy as np

from adaptive_newton_fem.engines.batched.compiler import host_target
from adaptive_newton_fem.engines.batched.model import BatchedModel
from adaptive_newton_fem.engines.batched.simd_lanes import SimdLanes
from adaptive_newton_fem.problems import Problem
from adaptive_newton_fem.problems.discrete import DiscreteProblem, build_space

# Twelve independent chains of multiply-adds keep every arithmetic unit busy.
_CHAINS, _ROUNDS = 12, 5_000_000
_SOURCE = """
typedef double vec __attribute__((vector_size(8 * LANES)));
double spin(long rounds, double factor) {
  vec x[CHAINS], total = {0};
  for (int i = 0; i < CHAINS; i++) x[i] = total + i;
  for (long round = 0; round < rounds; round++)
    for (int i = 0; i < CHAINS; i++) x[i] = x[i] * factor + 1.0;
  for (int i = 0; i < CHAINS; i++) total += x[i];
  return total[0] + total[LANES - 1];
}
"""


def factorisation_share(problem: Problem) -> tuple[float, float]:
    """The GFlop/s of the factorisation, and of bare multiply-adds on registers."""
    model = BatchedModel(DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF)))
    lanes = SimdLanes(model, keeps_factors=False, wanted=1)
    lanes.linearise(np.ones(lanes.count, bool))
    struct, batch = model.struct, lanes.batch
    arguments = (struct, batch.matrix, batch.factor, batch.fronts, batch.point)
    seconds = min(timeit.repeat(lambda: model.library.factorise(*arguments), number=20)) / 20
    return 2 * model.elimination.multiplications * model.lanes / seconds / 1e9, _peak()


def _peak() -> float:
    target = host_target()
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "spin.so")
        sizes = [f"-DLANES={target.lanes}", f"-DCHAINS={_CHAINS}"]
        command = [
            *target.command,
            *sizes,
            "-O3",
            "-shared",
            "-fPIC",
            "-xc",
            "-",
            "-o",
            str(library),
        ]
        subprocess.run(command, input=_SOURCE, text=True, check=True)
        spin = ctypes.CDLL(str(library)).spin
    spin.argtypes = [ctypes.c_long, ctypes.c_double]
    seconds = min(timeit.repeat(lambda: spin(_ROUNDS, 0.5), number=1))
    return 2 * _CHAINS * _ROUNDS * target.lanes / seconds / 1e9
