"""Ending the command line on Ctrl-C. It imports next to nothing, so that it is ready at once."""

import os
import signal
import sys

_received: list[int] = []


def _interrupt(number: int, frame: object) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def listen() -> None:
    # Batch schedulers send SIGTERM before they kill, which leaves time for a checkpoint.
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)


def leave_if_interrupted(error: BaseException | None) -> None:
    """A library that is interrupted while it loads may raise any error."""
    if isinstance(error, KeyboardInterrupt) or _received:
        print("Interrupted. Repeat the command to carry on.", file=sys.stderr, flush=True)
        sys.stdout.flush()
        # Files are whole by now. A normal exit could crash under a compilation that is still going.
        os._exit(130)
