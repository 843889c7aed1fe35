"""Showing that long work goes on, and when it will end: in a terminal, and in a pipe or a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Work that ends sooner than this many seconds says nothing.
_QUIET = 2.0
# The time that is left is estimated once this share of the work has been timed, or after a minute.
_SAMPLE = 1 / 6
# A log's lines come ever more rarely, but at most this many seconds apart.
_LONGEST_SILENCE = 300.0


@contextmanager
def progress_bar(
    description: str, total: int | None, unit: str, *, initial: int = 0, shown: bool = True
) -> Iterator[tqdm]:
    """A bar on standard error that moves on while nothing finishes. Pipes get whole lines."""
    in_place = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    with (
        (_Bar if in_place else _Lines)(
            desc=description,
            total=total,
            initial=initial,
            unit=f" {unit}",
            delay=_QUIET,
            mininterval=1,
            miniters=0,
            smoothing=0,
            file=sys.stderr,
            disable=not shown,
        ) as bar,
        ticking(lambda: bar.update(0), shown),
    ):
        yield bar


@contextmanager
def announced(activity: str, *, shown: bool = True) -> Iterator[None]:
    """Name work of unknown length once it has taken a while, and again as it drags on."""
    start, schedule = time.monotonic(), _Schedule()

    def tell() -> None:
        # A form or a small mesh takes a few seconds, and deserves no line.
        if (seconds := time.monotonic() - start) > 4 * _QUIET and schedule.is_due():
            print(f"{activity} ({seconds:.0f} s so far)", file=sys.stderr, flush=True)

    with ticking(tell, shown):
        yield


class _Schedule:
    """Due at once, and then whenever the time since it was made has doubled."""

    def __init__(self) -> None:
        self._start = self._next = time.monotonic()

    def is_due(self) -> bool:
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + min(max(now - self._start, 5 * _QUIET), _LONGEST_SILENCE)
        return True


class _Bar(tqdm):
    """Much work is under way when the first piece ends, so the rate is counted from there."""

    _first: tuple[float, float] | None = None  # the time and the count
    _rate = 0.0

    def update(self, n: float | None = 1) -> bool | None:
        if n and not self.disable:
            self._first = start, count = self._first or (time.monotonic(), self.n + n)
            # Pieces end in bursts, so a few say little.
            done, seconds = self.n + n - count, time.monotonic() - start
            if done > 0 and (done >= _SAMPLE * (self.total or 0) or seconds > 30 * _QUIET):
                self._rate = done / seconds
        return super().update(n)

    @property
    def format_dict(self) -> dict:
        return {**super().format_dict, "rate": self._rate}


class _Lines(_Bar):
    """Programs that read a pipe wait for the end of a line, which a bar never writes."""

    _schedule: _Schedule | None = None
    _has_estimated = False

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        self._schedule = self._schedule or _Schedule()
        seconds = self.format_dict["elapsed"]
        first_estimate = self._rate and not self._has_estimated
        if self.n != self.total and (self._schedule.is_due() or first_estimate):
            count = f"{self.n:,}" + (f" of {self.total:,}" if self.total else "")
            parts = [f"{self.desc}: {count}{self.unit} after {duration(seconds)}", self.postfix]
            if self.total and self._rate:
                parts.append(f"about {duration((self.total - self.n) / self._rate)} to go")
            print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)
            self._has_estimated = self._rate > 0
        return True

    def close(self) -> None:
        self.disable = True  # or tqdm would end its bar with an empty line


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


@contextmanager
def ticking(tick: Callable[[], object], running: bool, seconds: float = 1) -> Iterator[None]:
    """Call `tick` at intervals from another thread, which must not use PETSc."""
    ended = threading.Event()

    def loop() -> None:
        while not ended.wait(seconds):
            tick()

    thread = threading.Thread(target=loop, daemon=True)
    if running:
        thread.start()
    try:
        yield
    finally:
        ended.set()
        if running:
            thread.join()
