"""The user's commands: the program, its checker and its setup."""

import os
import re
import shlex
import shutil
from dataclasses import dataclass, replace

from crashtest.base.directories import scratch_root
from crashtest.base.errors import CannotTestError
from crashtest.base.results import Result

CHECKED = ("recovers",)
DEFAULT_TIMEOUT = 10.0


@dataclass(frozen=True)
class Program:
    arguments: tuple[str, ...]
    checker: str
    setup: str | None = None
    timeout: float = DEFAULT_TIMEOUT

    @property
    def name(self) -> str:
        """For reports. A leading `env NAME=VALUE...` is skipped."""
        first, *rest = self.arguments
        if os.path.basename(first) == "env":
            word = next((word for word in rest if "=" not in word), first)
            first = first if word.startswith("-") else word
        return os.path.basename(first)

    @property
    def exists(self) -> bool:
        return bool(shutil.which(self.arguments[0])) or "{dir}" in self.arguments[0]

    def require_usable(self) -> None:
        if not self.checker.strip():
            raise CannotTestError("--check needs a command")
        if any("\0" in text for text in (*self.arguments, self.checker, self.setup or "")):
            raise CannotTestError("a command cannot hold a NUL character")
        if not re.fullmatch(r"[\w./+-]+", str(scratch_root())):
            raise CannotTestError(
                f"{scratch_root()} is not safe in a shell. Set CRASHTEST_SCRATCH."
            )

    def refusal(self, why: str, output: str = "") -> CannotTestError:
        said = f"\nIt printed:\n{output.rstrip()}" if output.strip() else ""
        return CannotTestError(f"{self.name} cannot be tested: {why}{said}")

    def replay_command(self, seed: str) -> str:
        """A seed holds no code, so the command that replays it repeats the user's commands."""
        setup = ["--setup", self.setup] if self.setup else []
        timeout = ["--timeout", f"{self.timeout:g}"] * (self.timeout != DEFAULT_TIMEOUT)
        options = ["--replay", seed, *timeout, *setup, "--check", self.checker]
        return shlex.join(["crashtest", "exec", *options, "--", *self.arguments])

    def with_replay_commands(self, result: Result) -> Result:
        violations = (
            replace(found, command=self.replay_command(found.seed)) for found in result.violations
        )
        return replace(result, violations=tuple(violations))
