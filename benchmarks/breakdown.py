"""Where the time of a batched sweep goes, and its factorisation's share of the core's peak."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from peak import peak_rate

from adaptive_newton_fem.engines.batched.compiler import ffi
from adaptive_newton_fem.engines.batched.simd_lanes import SimdLanes
from adaptive_newton_fem.engines.lanes import LaneEngine
from adaptive_newton_fem.newton.iteration import Newton

_REPEATS = 21


def breakdown(run: Callable[[], object]) -> str:
    """Run a sweep with stopwatches on its layers, and describe their shares."""
    seconds, used = Counter[str](), []

    def timed(owner: type, name: str) -> Callable[..., object]:
        method = getattr(owner, name)

        def wrapper(self: object, *arguments: object) -> object:
            start, value = time.process_time(), method(self, *arguments)
            seconds[name] += time.process_time() - start
            if name == "linearise" and not used:
                used.append(self)
            return value

        return wrapper

    def solve(*arguments: object, original: Callable[..., object] = LaneEngine.solve) -> object:
        seconds.setdefault("set-up", time.process_time() - start)
        return original(*arguments)

    with ExitStack() as stack:
        stack.enter_context(patch.object(LaneEngine, "solve", solve))
        for owner, names in (SimdLanes, "linearise trial keep advance"), (Newton, "step"):
            for name in names.split():
                stack.enter_context(patch.object(owner, name, timed(owner, name)))
        start = time.process_time()
        run()
        total = time.process_time() - start

    parts, rate = _within_linearise(used[0])
    vectors = seconds["keep"] + seconds["advance"]
    shares = {
        "set-up": seconds["set-up"],
        **{name: share * seconds["linearise"] for name, share in parts.items()},
        "trials": seconds["trial"],
        "moves": vectors,
        "rule": seconds["step"] - seconds["linearise"] - seconds["trial"] - vectors,
        "guesses and records": total - seconds["set-up"] - seconds["step"],
    }
    listed = ", ".join(f"{name} {part / total:.0%}" for name, part in shares.items() if part)
    peak = peak_rate() * (1 + bool(used[0].batch.precision))
    return f"{listed}; the factorisation does {rate:.0f} of {peak:.0f} GFlop/s, {rate / peak:.0%}"


def _within_linearise(lanes: SimdLanes) -> tuple[dict[str, float], float]:
    """The shares of one register's linearisation, and the factorisation's GFlop/s."""
    model, batch = lanes._model, lanes.batch
    library, struct, groups = model.library, model.struct, 1 + bool(batch.precision)
    width, narrow = groups * model.lanes, ffi.new("Batch *", batch[0])
    narrow.matrix, narrow.d = batch.narrow_matrix, batch.narrow_d
    active, random = np.arange(lanes.count) < width, np.random.default_rng(0)
    lanes.load(np.flatnonzero(active), 1e-3 * random.random((width, model.size)))
    factorise, substitute, own = library.factorise, library.substitute_backward, batch
    if groups == 2:
        factorise, substitute = library.factorise_in_single, library.substitute_backward_in_single
        own = narrow
    parts = {
        "all": lambda: lanes.linearise(active),
        "nothing": lambda: lanes.linearise(active & False),
        "assembly": lambda: [
            library.assemble(struct, batch.point, batch.right, batch.matrix) for _ in range(groups)
        ],
        "factorisation": lambda: factorise(struct, own, lanes.count),
        "substitution": lambda: substitute(struct, own.factor, own.d),
    }

    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    # In this order, each part finds in the cache what it would in a sweep.
    rounds = [[seconds(work) for work in parts.values()] for _ in range(_REPEATS)]
    times = dict(zip(parts, np.median(rounds, axis=0), strict=True))
    whole = times.pop("all") - times.pop("nothing")
    times["checks and norms"] = max(whole - sum(times.values()), 0)
    flops = 2 * model.elimination.multiplications * width * (1 if model.symmetric else 2)
    shares = {name: part / sum(times.values()) for name, part in times.items()}
    return shares, flops / times["factorisation"] / 1e9
