"""Checks of users' arguments, each naming the bad one."""

import math
import numbers

import psutil


def positive_number(name: str, value: object, at_most: float = math.inf) -> float:
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and math.isfinite(value)
        and 0 < float(value) <= at_most
    ):
        return float(value)
    limit = f" of at most {at_most:g}" if math.isfinite(at_most) else ""
    raise ValueError(f"{name} must be a positive, finite number{limit}, not {value!r}.")


def whole_number(name: str, value: object, at_least: int = 1, at_most: int = 2**31 - 1) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < at_least:
        raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    if int(value) > at_most:
        raise ValueError(f"{name} must be at most {at_most:,}, not {value!r}.")
    return int(value)


def require_memory(what: str, needed: float, remedy: str) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )
