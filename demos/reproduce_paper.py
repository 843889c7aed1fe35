"""Recompute the tables and figures of Amrein and Wihler's paper.

M. Amrein and T. P. Wihler, "An Adaptive Newton-Method Based on a Dynamical Systems Approach".

    mpirun -n 2 python demos/reproduce_paper.py                  # all, at a reduced resolution
    mpirun -n 2 python demos/reproduce_paper.py bratu --full     # one, at the paper's

The examples are in demos/paper/, and docs/paper.md defines what they measure.
"""

import argparse
import sys
from pathlib import Path

from paper import algebraic, boundary_value, cost
from paper.session import Session

from adaptive_newton_fem import cli

EXAMPLES = {
    "complex-cubic": algebraic.complex_cubic,
    "exp-sin": algebraic.exp_sin,
    "cubic-interval": boundary_value.cubic_interval,
    "bratu": boundary_value.bratu,
    "square": boundary_value.square,
    "cost": cost.fidelity_against_cost,
}


def reproduce(flags: argparse.Namespace) -> None:
    if unknown := set(flags.examples) - set(EXAMPLES):
        raise ValueError(f"Unknown example {min(unknown)!r}. Use any of {', '.join(EXAMPLES)}.")
    out = flags.out or Path("results/paper_full" if flags.full else "results/paper")
    for name in flags.examples or EXAMPLES:
        session = Session(out / name, flags.full)
        EXAMPLES[name](session)
        session.tell(f"The figures and tables of {name} are in {session.folder}.\n")


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("examples", nargs="*", metavar="EXAMPLE", help=", ".join(EXAMPLES))
parser.add_argument("--full", action="store_true", help="the paper's resolution")
parser.add_argument("--out", type=Path, help="results/paper, or results/paper_full")
sys.exit(cli.run(parser, reproduce))
