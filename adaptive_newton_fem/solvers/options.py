"""PETSc options: keeping them to one problem, and reading the step rule from them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from ..newton.rule import StepRule
from ..steps.corrected import CorrectedPrediction
from ..steps.fixed import FixedStep
from ..steps.prediction import Prediction

_RULES: dict[str, tuple[type[StepRule], str]] = {
    "corrected": (CorrectedPrediction, "theta"),
    "prediction": (Prediction, "tau"),
    "fixed": (FixedStep, "t"),
}
_KEYS = {
    f"snes_adaptive_{word}" for word in ("rule", "theta", "tau", "t", "norm", "monitor", "rescue")
}


@contextmanager
def scoped_options(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Hold the options in PETSc's database for a while, then put back what was there."""
    database = PETSc.Options(prefix)
    before = {key: database.getString(key, "") for key in options if database.hasName(key)}
    try:
        for key, value in options.items():
            database[key] = value
        yield
    finally:
        for key in options:
            database.delValue(key)
        for key, value in before.items():
            database[key] = value or None
            database.hasName(key)  # or PETSc would warn at exit that it was never used


def checked_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    cleaned = {key.lstrip("-"): value for key, value in (options or {}).items()}
    for key in cleaned:
        if key.startswith("snes_adaptive") and key not in _KEYS:
            raise ValueError(f"Unknown option {key}. Use one of {', '.join(sorted(_KEYS))}.")
    return cleaned


def rule_from_options(database: PETSc.Options, given: StepRule | None) -> StepRule | None:
    """The rule that the options ask for, which takes precedence over the given one."""
    implied = [name for name, (_, word) in _RULES.items() if f"snes_adaptive_{word}" in database]
    name = database.getString("snes_adaptive_rule", implied[0] if implied else "")
    if not name:
        return given
    if name not in _RULES:
        raise ValueError(f"snes_adaptive_rule must be one of {', '.join(_RULES)}, not {name!r}.")
    kind, word = _RULES[name]
    if set(implied) - {name}:
        raise ValueError(
            f"The rule {name!r} takes snes_adaptive_{word} only. Remove the other rule's option."
        )
    if not implied:
        return given if isinstance(given, kind) else kind()
    text = database.getString(f"snes_adaptive_{word}", "")
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"snes_adaptive_{word} must be a number, not {text!r}.") from None
    return kind(**{word: value})
