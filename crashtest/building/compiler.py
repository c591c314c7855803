"""Finds and runs the system's compiler, and compiles one source file with hooks.

A hook is a call into the engine. -fsanitize=thread makes the compiler add one to most loads and
stores. The build then stops at assembly, where assembly/rewriter.py adds the rest.

The source must not notice that flag, or it could take a path that never ships. No flag makes
`__has_feature(thread_sanitizer)` false, so a file that does notice is preprocessed without the
sanitizer, and only then compiled with it.
"""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.building.assembly import rewriter

CPP_SUFFIXES = (".cc", ".cpp", ".cxx", ".c++", ".C")

# These come after the user's flags, so that they override them.
_HOOK_FLAGS = [
    "-g",
    "-gdwarf-4",
    "-fPIC",
    "-fno-plt",
    "-fno-lto",
    "-fno-builtin",
    "-U_FORTIFY_SOURCE",
    "-fno-omit-frame-pointer",
    "-fno-optimize-sibling-calls",
    "-fno-sanitize=all",
    "-fsanitize=thread",
    "-U__SANITIZE_THREAD__",
    *rewriter.COMPILER_FLAGS,
]
_GCC_FLAGS = [
    "--param=tsan-instrument-func-entry-exit=0",
    "-fno-shrink-wrap",
    "-fno-ipa-icf",  # merging identical functions would give a store the wrong source line
    "-Wno-tsan",
    "-dA",  # names the debug attributes, by which the rewriter sees bit-fields
]
_CLANG_FLAGS = [
    *("-mllvm", "-tsan-instrument-func-entry-exit=0"),
    *("-mllvm", "-tsan-instrument-read-before-write"),
    "-Wno-unused-command-line-argument",
]

# The lines by which a preprocessor counts its own macros, of which a sanitizer may add some.
_PREDEFINED = re.compile(rb'^(# \d+ "<(built-in|command.line)>".*)?\n', re.MULTILINE)


def run_tool(
    command: Sequence[str | Path],
    directory: Path | None = None,
    stdin: bytes | None = b"",
    quiet: bool = True,
) -> bytes:
    """Run a command and return its standard output.

    If it fails, the error quotes its standard error. With `quiet` off, that goes straight to the
    user instead.
    """
    errors = subprocess.PIPE if quiet else None
    env = {**os.environ, "LANGUAGE": "C"} if quiet else None  # what it says may be parsed
    try:
        done = subprocess.run(
            command, cwd=directory, env=env, input=stdin, stdout=subprocess.PIPE, stderr=errors
        )
    except OSError as error:
        raise CannotTestError(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        words = (done.stderr or b"").decode(errors="replace").strip()
        said = f" {Path(command[0]).name} said:\n{words}" if words else ""
        raise CannotTestError(f"the build failed.{said}")
    return done.stdout


def _is_assembly(source: Path, flags: Sequence[str]) -> bool:
    return source.suffix in (".s", ".S") or any(flag.startswith("assembler") for flag in flags)


def _read(source: Path) -> bytes:
    try:
        return source.read_bytes()
    except OSError as error:
        raise CannotTestError(f"the build failed. {source}: {error.strerror}") from error


@functools.cache
def _has_feature_tests(command: tuple[str, ...]) -> bool:
    """Whether the compiler has `__has_feature`, as clang does, and gcc from version 14."""
    probe = b"#ifdef __has_feature\nfeature_tests\n#endif\n"
    return b"feature_tests" in run_tool([*command, "-E", "-P", "-x", "c", "-"], stdin=probe)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str
    attached: bool = False  # the compiler shares our standard input and standard error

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

    @property
    def hook_flags(self) -> list[str]:
        return _HOOK_FLAGS + (_CLANG_FLAGS if self.is_clang else _GCC_FLAGS)

    @property
    def unsanitized_flags(self) -> list[str]:
        """The hook flags under which the preprocessor sees the code that ships."""
        return [flag for flag in self.hook_flags if not flag.startswith("-fsanitize")]

    def _notices_sanitizer(self, arguments: list[str], directory: Path | None, text: bytes) -> bool:
        """Whether the preprocessor writes or says anything else when the sanitizer is on."""
        if not _has_feature_tests(self.command):
            return False
        outcomes = []
        for flags in (self.hook_flags, self.unsanitized_flags):
            command = [*self.command, *arguments, *flags, "-E", "-o", "-"]
            done = subprocess.run(command, cwd=directory, input=text, capture_output=True)
            outcomes.append((done.returncode, _PREDEFINED.sub(b"", done.stdout), done.stderr))
        return outcomes[0] != outcomes[1]

    def _compiled(self, source: Path, flags: Sequence[str], directory: Path | None) -> bytes:
        """The assembly of a C or C++ file, with the compiler's own hooks."""
        text = sys.stdin.buffer.read() if self.attached and str(source) == "-" else b""

        def run(*stage: str, quiet: bool = True) -> bytes:
            command = [*self.command, *flags, *stage, str(source), "-o", "-"]
            return run_tool(command, directory, text, quiet)

        if not self._notices_sanitizer([*flags, str(source)], directory, text):
            return run(*self.hook_flags, "-S", quiet=not self.attached)
        # Warnings come from the source as it is written: expanded macros would give other ones.
        plain = self.unsanitized_flags
        run(*plain, "-S", quiet=not self.attached)
        is_cpp = b"#define __cplusplus " in run(*plain, "-w", "-E", "-dM")
        language = ["-x", "c++-cpp-output" if is_cpp else "cpp-output"]
        command = [*self.command, *flags, *self.hook_flags, "-w", "-S", *language, "-", "-o", "-"]
        return run_tool(command, directory, run(*plain, "-w", "-E"))

    def hooked_assembly(self, source: Path, flags: Sequence[str], directory: Path | None) -> bytes:
        by_hand = _is_assembly(source, flags)
        if source.suffix == ".s" and "assembler-with-cpp" not in flags:
            text = b'# 1 "%s"\n' % bytes(source) + _read((directory or Path()) / source)
        elif by_hand:
            command = [*self.command, *flags, "-E", str(source), "-o", "-"]
            text = run_tool(command, directory, None if self.attached else b"", not self.attached)
        else:
            text = self._compiled(source, flags, directory)
        rewritten = rewriter.rewrite(
            text.decode("latin-1"), by_hand=by_hand, clang=self.is_clang, feedback=not by_hand
        )
        return rewritten.encode("latin-1")

    def compile(
        self, source: Path, flags: Sequence[str], output: Path, directory: Path | None = None
    ) -> None:
        text = self.hooked_assembly(source, flags, directory)
        passed = [flag for flag in flags if flag.startswith("-Wa,")]
        if _is_assembly(source, flags):
            passed += ["-g", "-gdwarf-4", "-Wa,--noexecstack"]
        command = [*self.command, *passed, "-c", "-x", "assembler", "-", "-o", str(output)]
        run_tool(command, directory, text)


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
