"""From a name on the command line to a problem, or to guesses."""

import dataclasses
import inspect
import runpy
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .. import problems
from ..guesses import Guesses
from ..problems import Problem, System
from ..solvers.norms import check_norm

BUILT_IN = {
    "cubic-square": problems.cubic_square,
    "cubic-interval": problems.cubic_interval,
    "bratu": problems.bratu,
}


def named_problem(name: str, flags: Namespace) -> tuple[Problem | System, Guesses | None]:
    """The problem as the flags have it, and its guesses if it comes with some."""
    # A bare number after --mesh can only mean cells.
    if flags.mesh is not None and flags.mesh.isdigit() and flags.cells is None:
        flags.cells, flags.mesh = int(flags.mesh), None
    if flags.cells is not None and (flags.mesh is not None or name not in BUILT_IN):
        raise ValueError("--cells refines the mesh of a built-in problem only. Leave it out.")
    if name in BUILT_IN:
        found: object = BUILT_IN[name]() if flags.cells is None else BUILT_IN[name](flags.cells)
    else:
        found = _loaded(name, f"PROBLEM is one of {', '.join(BUILT_IN)}, or file.py:name")
    problem, own = found if isinstance(found, tuple) and len(found) == 2 else (found, None)
    if not isinstance(problem, Problem | System):
        raise TypeError(f"{name} must be a Problem or a System, not a {type(problem).__name__}.")
    return adjusted(problem, flags), own if own is None else _checked_guesses(name, own)


def named_guesses(reference: str, usage: str) -> Guesses:
    return _checked_guesses(reference, _loaded(reference, usage))


def adjusted(problem: Problem | System, flags: Namespace) -> Problem | System:
    """The problem under --mesh, --norm, --parts and --set."""
    given = {key: value for key, value in vars(flags).items() if value is not None}
    changes = {key: given[key] for key in ("mesh", "norm", "parts") if key in given}
    check_norm(changes.get("norm"))
    if changes and isinstance(problem, System):
        raise ValueError(f"--{min(changes)} is for a Problem, and {problem.name} is a System.")
    if "mesh" in changes and getattr(problem, "space", None):
        raise ValueError(f"--mesh does not apply to {problem.name}, whose space= sets its own.")
    if "parts" in changes:
        changes["parts"] = dict(flags.parts)
    return dataclasses.replace(problem, **changes).at(**dict(flags.set))


def _checked_guesses(reference: str, found: object) -> Guesses:
    if not isinstance(found, Guesses):
        raise TypeError(
            f"The guesses of {reference} must be a family from adaptive_newton_fem.guesses, not a "
            f"{type(found).__name__}."
        )
    return found


def _loaded(reference: str, usage: str) -> object:
    file, _, name = reference.rpartition(":")
    if reference.endswith(".py"):
        file, name = reference, ""
    if not file:
        raise ValueError(f"Unknown name {reference!r}: {usage}.")
    if not Path(file).is_file():
        raise FileNotFoundError(f"There is no file {file}. Check the path.")
    sys.path.insert(0, str(Path(file).resolve().parent))  # as `python file.py` would
    names = runpy.run_path(file)
    if name not in names:
        offered = [
            key for key, value in names.items() if _is_offered(key, value, names["__name__"])
        ]
        lack = f"{file} defines no {name!r}." if name else f"Say which, as in {file}:name."
        raise ValueError(
            f"{lack} It has: {', '.join(offered)}."
            if offered
            else f"{lack} It has no Problem, System or guesses, and no function that takes no "
            "arguments."
        )
    if not callable(found := names[name]):
        return found
    if not _needs_no_arguments(found):
        raise TypeError(
            f"{reference} needs arguments. Name a problem, or a function that returns one and has "
            "a default for each argument."
        )
    return found()


def _is_offered(key: str, value: object, module: str) -> bool:
    if inspect.isfunction(value):
        return value.__module__ == module and key[0] != "_" and _needs_no_arguments(value)
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, Problem | System | Guesses)


def _needs_no_arguments(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
