"""A line on standard error that says how far a long job has come."""

import sys
import time

# A job that ends within this many seconds shows nothing.
QUIET_SECONDS = 3.0
PERIOD_SECONDS = 0.5


def is_watched() -> bool:
    """Whether this is a notebook or a terminal."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class ProgressLine:
    """Rewrites itself in place, and is wiped when the job ends."""

    def __init__(self) -> None:
        self._start, self._shown, self._width = time.monotonic(), 0.0, 0

    def show(self, fraction: float, pairs: int) -> None:
        seconds = time.monotonic() - self._start
        if seconds >= max(QUIET_SECONDS, self._shown + PERIOD_SECONDS):
            self._shown = seconds
            left = f", about {seconds * (1 - fraction) / fraction:,.0f} s left" if fraction else ""
            self._write(f"hyperblocker: {min(fraction, 0.99):.0%}, {pairs:,} pairs{left}")

    def wipe(self) -> None:
        if self._width:
            self._write("")
            print(end="\r", file=sys.stderr, flush=True)

    def _write(self, text: str) -> None:
        print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = len(text)
