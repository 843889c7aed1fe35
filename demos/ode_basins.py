"""Which solution of  u'' + u³ = 0,  and of  u'' + exp(u + 1) = 0,  does each guess lead to?

Both have zero ends on (0, 1). Runs classical Newton and the adaptive rule of Amrein and Wihler
from 400 × 400 hats, and draws their basins side by side:

    mpirun -n 2 python demos/ode_basins.py
"""

import sys

from adaptive_newton_fem import cli

sys.exit(cli.demo(["cubic-interval", "bratu"], __doc__, out="results/ode_basins"))
