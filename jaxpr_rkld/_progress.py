"""A count of finished work and the time left, on stderr."""

import sys
from time import monotonic

# The least time between two reports: a terminal redraws one line, but a log keeps them all.
_TERMINAL_SECONDS, _LOG_SECONDS = 0.1, 10.0


class Progress:
    """Call as `progress(done, total)`."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._started = monotonic()
        self._first: tuple[float, int] | None = None
        self._shown_at = -float("inf")
        self._width = 0

    def __call__(self, done: int, total: int) -> None:
        now, finished, terminal = monotonic(), done >= total, sys.stderr.isatty()
        if self._first is None and done > 0:
            self._first = now, done
        pause = _TERMINAL_SECONDS if terminal else _LOG_SECONDS
        if not finished and now - self._shown_at < pause:
            return
        self._shown_at = now

        line = f"{self._label}: {done} of {total}"
        if finished:
            line += f" in {_duration(now - self._started)}"
        elif self._first is not None and done > self._first[1]:
            # The pace leaves out the first piece of work, which pays for the compilation.
            pace = (now - self._first[0]) / (done - self._first[1])
            line += f", about {_duration(pace * (total - done))} left"
        if terminal:
            self._width = max(self._width, len(line))
            line = "\r" + line.ljust(self._width)
        print(line, end="\n" if finished or not terminal else "", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
