"""Named parameters, and how a user's functions come by them."""

import inspect
import keyword
import math
import numbers
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from dolfinx import fem, mesh

type Values = Mapping[str, float]


class Parameter(fem.Constant):
    """A `Constant` that notes when it is turned into a number, which no later value reaches."""

    was_read = False

    def __init__(self, domain: mesh.Mesh, value: float) -> None:
        super().__init__(domain, np.float64(value))

    @property
    def value(self) -> np.ndarray:
        self.was_read = True
        return self._cpp_object.value

    @value.setter
    def value(self, value: float) -> None:
        np.copyto(self._cpp_object.value, value)


def checked_values(values: object) -> dict[str, float]:
    if not isinstance(values, Mapping):
        raise TypeError('parameters must be a dictionary of numbers, such as {"lam": 1.0}.')
    for name, value in values.items():
        require_usable_name(name, "a parameter")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"The parameter {name} must be a finite real number, not {value!r}.")
    return {name: float(value) for name, value in values.items()}


def require_usable_name(name: object, what: str) -> None:
    usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    if not usable or name == "mesh_data":
        raise ValueError(
            f"{name!r} cannot name {what}, as functions take it as an argument. Use a name such "
            "as lam."
        )


def require_known(names: Iterable[str], values: Values) -> None:
    for name in names:
        if name not in values:
            remedy = f"It has {', '.join(values)}." if values else "Declare it in parameters=."
            raise ValueError(f"The problem has no parameter {name!r}. {remedy}")


def named_by[T](function: Callable[..., object], leading: int, offered: Mapping[str, T]) -> dict:
    """Those of the offered arguments that a function takes after its leading ones."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # some built-in functions have no signature
        return {}
    positional = [a.name for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD]
    names = {argument.name for argument in arguments}
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        names |= offered.keys() - {"mesh_data"}
    return {name: offered[name] for name in offered if name in names - set(positional[:leading])}


def has_as_defaults(function: Callable[..., object], values: Values) -> bool:
    """Whether there are values, and the function would take the same ones if it got none."""
    arguments = inspect.signature(function).parameters if values else {}
    defaults = {name: argument.default for name, argument in arguments.items()}
    return bool(values) and all(
        isinstance(defaults.get(name), numbers.Real) and defaults[name] == value
        for name, value in values.items()
    )
