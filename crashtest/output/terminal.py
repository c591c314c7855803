"""Shows progress and prints tables on a terminal."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from crashtest.base.errors import printable
from crashtest.base.results import BROKEN, HELD, Result
from crashtest.base.vocabulary import PROPERTIES
from crashtest.output.text_report import clipped_lines, ending_of

_LOG_SECONDS = 5.0
LEGEND = "* promised by the manifest. unchecked: another failure hid it on some images."


class Screen:
    """Results go to standard output, and progress to standard error.

    On a terminal the progress is one line that changes. In a log it is a new line every few
    seconds.
    """

    def __init__(self) -> None:
        self._status = Console(stderr=True).status("") if sys.stderr.isatty() else None
        self._showing = False
        self._text = ""

    @contextlib.contextmanager
    def _logging(self) -> Iterator[None]:
        start, ended = time.monotonic(), threading.Event()

        def log() -> None:
            while not ended.wait(_LOG_SECONDS):
                with contextlib.suppress(OSError, ValueError):
                    sys.stderr.write(f"[{time.monotonic() - start:.0f} s] {self._text}\n")
                    sys.stderr.flush()

        threading.Thread(target=log, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    @contextlib.contextmanager
    def progress(self) -> Iterator[Callable[[str], None]]:
        with self._status or self._logging():
            self._showing = True
            try:
                yield self._update
            finally:
                self._showing = False

    def _update(self, text: str) -> None:
        self._text = printable(text)
        if self._status:
            self._status.update(Text(self._text))

    def say(self, text: str, error: bool = False) -> None:
        if self._status and self._showing:
            self._status.stop()
        print(f"{text}\n", end="", file=sys.stderr if error else sys.stdout, flush=True)
        if self._status and self._showing:
            self._status.start()


def print_table(
    headings: Sequence[str], rows: Sequence[Sequence[str | Text] | None], right: int = -1
) -> None:
    """A row of None is a rule. Column `right` holds numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index == right else "left", overflow="fold")
    for row in rows:
        if row is None:
            table.add_section()
        else:
            table.add_row(
                *(Text(printable(cell)) if isinstance(cell, str) else cell for cell in row)
            )
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def _cell(result: Result, name: str) -> Text:
    verdict, promised = result.properties.get(name, ""), name in result.promised
    style = (
        "green"
        if verdict == HELD
        else "dim"
        if verdict != BROKEN
        else "bold red"
        if promised
        else "yellow"
    )
    return Text(verdict + "*" * bool(promised and verdict), style)


def print_matrix(results: Sequence[Result]) -> None:
    rows: list[Sequence[str | Text] | None] = []
    for index, result in enumerate(results):
        first = not index or results[index - 1].target != result.target
        rows += [None] if first and index else []
        cells = [_cell(result, name) for name in PROPERTIES]
        reach = "yes" if result.exhaustive else "no"
        effort = [f"{result.states_checked:,}", reach, ending_of(result)]
        rows.append([result.target * first, result.fault, *cells, *effort])
    headings = ["target", "fault", *PROPERTIES, "states", "exhaustive", "workloads"]
    print_table(headings, rows, 2 + len(PROPERTIES))
    print("", LEGEND, *clipped_lines(results), sep="\n")
