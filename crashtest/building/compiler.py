"""Finds and runs the system's compiler."""

import functools
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.errors import CannotTestError

CPP_SUFFIXES = (".cc", ".cpp", ".cxx", ".c++", ".C")


def run_tool(
    command: Sequence[str | Path], directory: Path | None = None, stdin: bytes = b""
) -> bytes:
    """Run a command and return its standard output. If it fails, the error quotes what it said."""
    env = {**os.environ, "LANGUAGE": "C"}  # what it says may be parsed
    try:
        done = subprocess.run(command, cwd=directory, env=env, input=stdin, capture_output=True)
    except OSError as error:
        raise CannotTestError(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        words = done.stderr.decode(errors="replace").strip()
        said = f" {Path(command[0]).name} said:\n{words}" if words else ""
        raise CannotTestError(f"the build failed.{said}")
    return done.stdout


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str

    @property
    def is_clang(self) -> bool:
        return "clang" in self.version

    @property
    def cpp_command(self) -> tuple[str, ...]:
        """The form of this compiler's command that links the C++ standard library."""
        if self.is_clang:
            return (*self.command, "--driver-mode=g++")
        for index, word in enumerate(self.command):
            folder, name = os.path.split(word)
            if "gcc" in name or name == "cc":
                name = "c++" if name == "cc" else name.replace("gcc", "g++")
                return (
                    *self.command[:index],
                    os.path.join(folder, name),
                    *self.command[index + 1 :],
                )
        return self.command


@functools.cache
def _identify(command: tuple[str, ...]) -> Compiler:
    if not command or not shutil.which(command[0]):
        raise CannotTestError(
            f"there is no compiler {shlex.join(command)!r}. Install gcc or clang."
        )
    return Compiler(command, run_tool([*command, "--version"]).decode(errors="replace"))


def default_compiler() -> Compiler:
    return _identify((next(filter(shutil.which, ("gcc", "cc", "clang")), "gcc"),))


def find_compiler(wanted: str = "") -> Compiler:
    """The compiler named by `wanted`, or else by $CRASHTEST_CC, or else by $CC.

    $CC is ignored if it is `crashtest cc`.
    """
    from_cc = "" if "crashtest" in os.environ.get("CC", "") else os.environ.get("CC")
    name = wanted or os.environ.get("CRASHTEST_CC") or from_cc
    return _identify(tuple(name.split())) if name else default_compiler()


def wrapped_compiler() -> Compiler:
    """The real compiler behind `crashtest cc`. It ignores $CC, which leads back to crashtest."""
    name = os.environ.get("CRASHTEST_CC")
    return find_compiler(name) if name else default_compiler()
