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

_STATUS = 128 + signal.SIGINT
_RETRY_SECONDS = 0.02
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
            _later(_RETRY_SECONDS, lambda: signal.pthread_kill(main_thread, signal.SIGINT))
        else:
            previous(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous


def bound_the_clean_up() -> None:
    """End this process soon after an interrupt, come what may. Workers clean up by themselves."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        _later(_CLEAN_UP_SECONDS, lambda: os._exit(_STATUS))
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)


def leave() -> NoReturn:
    """Exit at once, with the status that means "interrupted".

    If the KeyboardInterrupt has passed through an `exec`, a normal exit would make Python kill
    itself with the signal instead.
    """
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(_STATUS)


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
