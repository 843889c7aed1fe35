"""The flags."""

import argparse
import math
import re
from pathlib import Path

from ..engines.choice import NAMES as ENGINES
from ..engines.choice import PRECISIONS
from ..problems.parts import VIEWS
from .loading import BUILT_IN


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="adaptive-newton",
        description="Learn what solutions a problem has, and which guess leads where. Use mpirun.",
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=purpose, description=purpose)
        made.add_argument(
            "problem",
            metavar="PROBLEM",
            help=f"{', '.join(BUILT_IN)}, or file.py:name for a Problem, a System, a pair of one "
            "and its guesses, or a function that returns any of these",
        )
        return made

    _add_search_flags(command("solutions", "search for every solution"))
    branches = command("branches", "follow the solutions as a parameter changes")
    branches.add_argument("--parameter", required=True, metavar="NAME", help="the one that changes")
    branches.add_argument(
        "--range", required=True, nargs=2, type=_number, metavar=("A", "B"), help="its interval"
    )
    # argparse takes only -3 and -0.5 for numbers, and -1e-3 or -3. for unknown flags.
    branches._negative_number_matcher = re.compile(r"-\.?\d")
    _add_search_flags(branches)
    _add_team_flag(branches)
    add_sweep_flags(
        command("sweep", "compare classical and adaptive Newton from many guesses"), None
    )
    _add_refine_flags(command("refine", "find the PDE's values for a stored search or diagram"))
    report = commands.add_parser("report", help="make the page, pictures and ParaView files again")
    report.add_argument("out", metavar="DIR", type=Path, help="the --out of an earlier command")
    _add_report_flags(report)
    return parser


def add_sweep_flags(parser: argparse.ArgumentParser, out: str | None) -> None:
    add = parser.add_argument
    _add_problem_flags(parser, out)
    add("--resolution", type=int, help="guesses along a side of a map (200 in 2D, 400 in 1D)")
    add("--amplitude", type=float, help="the largest height of a guess (the paper's)")
    add("--paper-size", action="store_true", help="a cube of all the paper's 974,961 hills")
    add(
        "--guesses",
        metavar="FAMILY",
        help="hats, hills, bumps, modes, random or file.py:name (one that suits the mesh)",
    )
    add("--tau", type=float, default=0.1, help="τ of the paper's rule (0.1)")
    add("--theta", type=float, help="θ of the corrected rule, which is then run too")
    add(
        "--rules",
        nargs="+",
        choices=["classical", "adaptive", "corrected"],
        default=["classical", "adaptive"],
        help="the step rules to run (classical adaptive)",
    )
    add("--norm", help="L2, H1, H10 or l2 (the problem's own)")
    add("--fidelity", action="store_true", help="follow the Newton flow too, and compare with it")
    add(
        "--max-iterations",
        type=int,
        metavar="N",
        help="the cap for a guess (200; 40 on the square at the default τ, amplitude and size)",
    )
    add("--engine", choices=ENGINES, default="auto", help="how guesses are solved (auto)")
    add("--precision", choices=PRECISIONS, default="auto", help="of the factors (auto)")
    _add_team_flag(parser)
    _add_report_flags(parser)


def _add_team_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ranks-per-solve", type=int, default=1, metavar="N", help="ranks sharing a mesh (1)"
    )


def _add_search_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_problem_flags(parser, None)
    add("--guesses", metavar="FILE.py:NAME", help="a family of guesses to try first")
    add("--effort", type=float, help="how long a search goes on (1; 0.3 for branches)")
    add("--seed", type=int, default=0, help="chooses the random guesses (0)")
    _add_report_flags(parser)


def _add_refine_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_problem_flags(parser, None)
    add("--tolerance", type=_number, default=1e-6, help="the relative error to reach (1e-6)")
    add("--measure", metavar="NAME", help="a functional (a point's parameter, or the integral)")
    add("--only", nargs="+", metavar="NAME", help="solutions by name, or points by number from 0")
    add("--max-unknowns", type=int, metavar="N", help="no mesh gets more (500,000 in 2D)")
    _add_report_flags(parser)


def _add_report_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--solution-files", type=int, default=50, metavar="N", help="solutions saved as .vtu (50)")
    add(
        "--parts",
        nargs="+",
        type=_part,
        metavar="NAME[=VIEW]",
        help=f"names for the parts of the unknown, and their views: {', '.join(VIEWS)}",
    )
    add("--traceback", action="store_true", help="show an error in full")


def _add_problem_flags(parser: argparse.ArgumentParser, out: str | None) -> None:
    add = parser.add_argument
    add(
        "--out",
        metavar="DIR",
        type=Path,
        default=out,
        required=out is None,
        help="where results go; the same command resumes there" + (f" ({out})" if out else ""),
    )
    add("--cells", type=int, help="cells along a side (32 on the square, 100 on the interval)")
    add("--mesh", metavar="FILE", help="a Gmsh .msh or XDMF file to solve on instead")
    add(
        "--set",
        action="append",
        type=_assignment,
        default=[],
        metavar="NAME=VALUE",
        help="another value for one of the problem's parameters; may be repeated",
    )


def _read(text: str) -> float:
    try:
        return float(text.replace("−", "-"))  # as our own tables print it
    except ValueError:
        return math.nan


def _number(text: str) -> float:
    if not math.isfinite(value := _read(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number, such as -2.5e-3")
    return value


def _assignment(text: str) -> tuple[str, float]:
    name, _, written = text.partition("=")
    if not name.strip() or not math.isfinite(value := _read(written)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a number, as in lam=2.5")
    return name.strip(), value


def _part(text: str) -> tuple[str, str]:
    name, _, view = text.partition("=")
    return name, view or "auto"
