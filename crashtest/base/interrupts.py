"""Makes sure that Ctrl-C stops a run, whatever the run is doing at the time.

Python raises KeyboardInterrupt wherever the main thread happens to be, which can go wrong in two
ways. In a finaliser, or in the garbage collector's callback that Hypothesis installs, the exception
is printed and dropped, and the run goes on. Just after a lock was taken, it leaves the lock held,
and the clean-up may then wait for ever.
"""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NoReturn

_signals: list[int] = []  # those that have come
_dropped: list[bool] = []  # not empty if the last one must come again
_RETRY_SECONDS = 0.02
_ECHO_SECONDS = 1.0
_CLEAN_UP_SECONDS = 5


def _later(seconds: float, action: Callable[[], object]) -> None:
    """Run `action` after a delay.

    This uses `_thread` because `threading` takes locks, which the interrupted code may hold.
    """

    def wait_and_act() -> None:
        time.sleep(seconds)
        action()

    _thread.start_new_thread(wait_and_act, ())


@contextlib.contextmanager
def never_dropped() -> Iterator[None]:
    """Within this block, an interrupt that Python drops is sent again."""
    previous = sys.unraisablehook
    main_thread = threading.main_thread().ident or 0

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            _dropped.append(True)
            number = _signals[0] if _signals else signal.SIGINT
            _later(_RETRY_SECONDS, lambda: signal.pthread_kill(main_thread, number))
        else:
            previous(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous


def _status() -> int:
    return 128 + (_signals[0] if _signals else signal.SIGINT)


def bound_the_clean_up() -> None:
    """Treat SIGTERM as an interrupt too, and end this process soon after either, come what may.

    Workers clean up by themselves. A signal that comes twice, as when it is sent to a process and
    to its group, must not cut off the report of the first.
    """
    first_at = 0.0

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal first_at
        if not _signals:
            first_at = time.monotonic()
            _later(_CLEAN_UP_SECONDS, lambda: os._exit(_status()))
        is_echo = bool(_signals) and not _dropped and time.monotonic() - first_at < _ECHO_SECONDS
        _signals.append(number)
        _dropped.clear()
        if not is_echo:
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
            signal.signal(number, interrupt)


def leave() -> NoReturn:
    """Exit at once, with the status that means "interrupted".

    If the KeyboardInterrupt has passed through an `exec`, a normal exit would make Python kill
    itself with the signal instead.
    """
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(_status())


@contextlib.contextmanager
def left_to_children() -> Iterator[None]:
    """Within this block, Ctrl-C reaches child processes but does nothing to this one.

    It installs an empty handler, because children would inherit SIG_IGN.
    """
    previous = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
