"""The most arithmetic that the core can do: bare multiply-adds on registers."""

import ctypes
import subprocess
import tempfile
import timeit
from pathlib import Path

from adaptive_newton_fem.engines.batched.compiler import host_target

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


def peak_rate() -> float:
    """GFlop/s."""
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
