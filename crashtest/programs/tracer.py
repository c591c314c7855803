"""Builds the tracer, and has it run commands. native/tracer/main.c describes the messages."""

import contextlib
import enum
import math
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.errors import CannotTestError

_SAID_BYTES = 4000


class Watch(enum.IntEnum):
    NOTHING = 0
    READS = 1
    CHANGES = 2
    ON_TERMINAL = 3  # the changes, while standard output looks like a terminal


@dataclass(frozen=True)
class Ending:
    """`kind` is exit, signal, hang, killed, unstarted, forbidden, full or trouble."""

    kind: str
    detail: str
    seconds: float

    @property
    def is_success(self) -> bool:
        return (self.kind, self.detail) == ("exit", "0")

    def __str__(self) -> str:
        if self.kind == "signal":
            return f"died of signal {self.detail} ({signal.strsignal(int(self.detail))})"
        return f"exited with status {self.detail}" if self.kind == "exit" else "hangs"


class Tracer:
    """Runs one command at a time. `directory` is the one under test, inside `folder`."""

    def __init__(self, executable: Path, folder: Path) -> None:
        self.directory = folder / "dir"
        self.output = folder / "stdout"
        self.errors = folder / "stderr"
        self.log = folder / "log"
        self.acknowledged = folder / "output"  # a checker's copy of the program's output
        folder.mkdir()
        self._process = subprocess.Popen(
            [executable], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, process_group=0
        )

    def run(
        self,
        arguments: Sequence[str],
        timeout: float,
        watch: Watch = Watch.NOTHING,
        settings: Mapping[str, str] | None = None,
        kill_after: float = math.inf,
    ) -> Ending:
        """No process of the command is left when this returns."""
        assert self._process.stdin and self._process.stdout
        added = {"CRASHTEST_DIR": str(self.directory), **(settings or {})}
        kill_after_ns = 0 if math.isinf(kill_after) else math.ceil(kill_after * 1e9)
        fields = (
            *(int(watch), int(timeout * 1e9), kill_after_ns),
            *(self.directory, self.output, self.errors, self.log, self.acknowledged, len(added)),
            *(f"{name}={value}" for name, value in added.items()),
            *(argument.replace("{dir}", str(self.directory)) for argument in arguments),
        )
        order = os.fsencode("".join(f"{field}\0" for field in fields))
        answer = b""
        try:
            self._process.stdin.write(len(order).to_bytes(4, "little") + order)
            while not answer.endswith(b"\0") and (more := self._process.stdout.read(1 << 14)):
                answer += more
        except BrokenPipeError:
            pass
        if not answer.endswith(b"\0"):
            raise CannotTestError(f"the tracer ended with status {self._process.wait()}")
        nanoseconds, kind, *detail = os.fsdecode(answer[:-1]).split(" ", 2)
        return Ending(kind, "".join(detail), int(nanoseconds) / 1e9)

    def said(self) -> str:
        """The end of what the last command printed."""
        parts = []
        for path in (self.output, self.errors):
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - _SAID_BYTES))
                parts.append(file.read().decode(errors="replace"))
        return "".join(parts)

    def end(self) -> None:
        """It kills what it is running, and exits."""
        assert self._process.stdin
        self._process.stdin.close()
        self._process.wait()

    def close(self) -> None:
        """The same, once no thread waits for an answer."""
        assert self._process.stdout
        self.end()
        self._process.stdout.close()
