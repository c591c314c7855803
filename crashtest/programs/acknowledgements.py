"""Makes sure that a checker which reads the program's output has something to read in time.

When standard output is a file, most libraries hold it back until the exit. The checker then finds
no acknowledgement at any crash that could lose something, and passes whatever the program does. So
the program is recorded again, with an output that looks like a terminal.
"""

from collections import Counter
from collections.abc import Iterable

from crashtest.programs.crash_points import likeness
from crashtest.programs.operations import Output, Recording

NEVER_MADE = (
    "The test is empty: the checker reads $CRASHTEST_OUTPUT, but the program printed nothing to "
    "standard output after its first file operation. Have it print each acknowledgement there."
)
NOT_RECORDED = (
    "The test is empty: the checker reads $CRASHTEST_OUTPUT, but no acknowledgement is recorded "
    "along with flushes. Give this fault a checker that does without them."
)
_TOO_LATE = (
    "The acknowledgements came too late: the checker reads $CRASHTEST_OUTPUT, but the program "
    "held its standard output back, and printed all of it at once. Have it end each one with a "
    "line break, and flush."
)


def _prints(recording: Recording) -> dict[int, bytes]:
    """By the index of their operations."""
    changes = (operation.changes[0] for operation in recording.operations)
    return {index: each.data for index, each in enumerate(changes) if isinstance(each, Output)}


def _gist(recording: Recording) -> list[bytes]:
    """Times, temporary names and the order of threads may differ between any two runs."""
    return sorted(likeness(line) for line in b"".join(_prints(recording).values()).split(b"\n"))


def _acknowledgements(recording: Recording) -> dict[int, bytes]:
    """What comes before the first file operation acknowledges nothing."""
    numbered = enumerate(_prints(recording).items())
    return {index: data for number, (index, data) in numbered if index > number}


def _most_alike(prints: Iterable[bytes]) -> int:
    """The largest number of lines that begin in the same way."""
    lines = (line.split() for data in prints for line in data.split(b"\n"))
    return max(Counter(likeness(words[0]) for words in lines if words).values(), default=0)


def _came_mostly_at_the_end(recording: Recording, made: dict[int, bytes]) -> bool:
    """A banner or a few lines of progress may have been flushed, and all the rest held back."""
    work_end = max(set(range(len(recording.operations))) - _prints(recording).keys())
    in_time = _most_alike(data for index, data in made.items() if index < work_end)
    return any(_most_alike([made[index]]) > max(in_time, 1) for index in made if index > work_end)


def _why_no_pass(recording: Recording, on_terminal: Recording) -> str | None:
    """A burst of output is in time only if nothing shows that a buffer held it."""
    made = _acknowledgements(recording)
    if not made:
        return NEVER_MADE
    first, last = min(made), max(made)
    is_one_burst = last - first < len(made)
    has_lines_together = any(b"\n" in data.strip() for data in made.values())
    waited_for_exit = last == len(recording.operations) - 1 and not made[last].endswith(b"\n")
    could_be_sooner = min(_acknowledgements(on_terminal), default=first) < first
    if is_one_burst and (has_lines_together or waited_for_exit or could_be_sooner):
        return _TOO_LATE
    return _TOO_LATE if _came_mostly_at_the_end(recording, made) else None


def timeliest(in_file: Recording, on_terminal: Recording | None) -> tuple[Recording, str | None]:
    """The recording to test, and why it can earn no pass, if that is so.

    A program that prints other things on a terminal, such as colours, is tested as it runs with a
    file.
    """
    is_alike = on_terminal and _gist(on_terminal) == _gist(in_file)
    chosen = on_terminal if on_terminal and is_alike else in_file
    return chosen, _why_no_pass(chosen, on_terminal or chosen)
