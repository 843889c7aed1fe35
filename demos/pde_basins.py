"""Which solution of  Δu + u³ = 0,  u = 0 on the boundary,  does each guess lead to?

Runs classical Newton and the adaptive rule of Amrein and Wihler from a cube of hills on the unit
square, and from three fine slices of it, and draws their basins side by side:

    mpirun -n 2 python demos/pde_basins.py
"""

import sys

from adaptive_newton_fem import cli

sys.exit(cli.demo(["cubic-square"], __doc__, out="results/pde_basins"))
