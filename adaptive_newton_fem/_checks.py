"""Checks of users' arguments, each naming the bad one."""

import math
import numbers

from ._memory import room_in_process, room_on_node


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


def require_memory(what: str, needed: float, remedy: str, per_process: float | None = None) -> None:
    """`needed` is in bytes on this node. Of several ranks, one needs at most `per_process`."""
    own = needed if per_process is None else per_process
    for size, (room, where) in ((needed, room_on_node()), (own, room_in_process())):
        if size > room:
            raise MemoryError(
                f"{what} would need about {size / 1e9:,.1f} GB of memory, and "
                f"{max(room, 0) / 1e9:,.1f} GB is available {where}. {remedy}"
            )
