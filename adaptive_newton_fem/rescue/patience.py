"""When a solve leaves the flow, and when it gives a rescue up."""

import math
from collections import deque
from collections.abc import Iterator

from ..newton.iterates import Iterate

type Iterates = Iterator[Iterate]

# The flow crawls, as along a front, if so many steps in a row are this short and hardly grow, with
# updates within this factor of each other. Near a singular Jacobian the update swells instead.
_WINDOW, _SHORT, _GROWING, _EVEN = 6, 0.1, 1.5, 2.2
# Its cost is no longer fair if it takes less than half steps after this share of the limit.
_FAIR_SHARE = 0.2
# A rescue is stuck after so many steps in a row that are tiny.
_MOST_TINY_STEPS = 10


class Flow:
    """The flow's iterates for as long as they come at a fair cost."""

    def __init__(self, iterates: Iterates, limit: int, may_crawl: bool) -> None:
        self._may_crawl = may_crawl
        self._iterates, self._fair_count, self.count = iterates, _FAIR_SHARE * limit, 0

    @property
    def rest(self) -> Iterates:
        """The iterates after `last`, whatever they cost."""
        for iterate in self._iterates:
            self.last, self.count = iterate, self.count + 1
            yield iterate

    def __iter__(self) -> Iterates:
        recent: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        for count, iterate in enumerate(self.rest, start=1):
            yield iterate
            if iterate.off_path:
                return
            recent.append((iterate.step_size, iterate.update_norm))
            t, norms = zip(*recent, strict=True)
            slow = count >= _WINDOW and max(t) < _SHORT and t[-1] <= _GROWING * t[0]
            crawls = slow and max(norms) <= _EVEN * min(norms)
            if (crawls and not self._may_crawl) or (count >= self._fair_count and t[-1] < 0.5):
                return


def while_hopeful(iterates: Iterates, budget: int, tiny: float) -> Iterates:
    """A rescue's iterates. Past its budget, only full steps that lower the residual go on."""
    least, tiny_steps = math.inf, 0
    for count, iterate in enumerate(iterates, start=1):
        yield iterate
        if iterate.step_size:
            tiny_steps = tiny_steps + 1 if iterate.step_size < tiny else 0
        converging = iterate.step_size == 1 and iterate.residual < least
        least = min(iterate.residual, least)
        if tiny_steps == _MOST_TINY_STEPS or (count >= budget and not converging):
            return
