"""Carries out `crashtest cc`, which stands in for the compiler in a target's own build.

It compiles C and C++ alike, and adds hooks: the calls by which the engine sees each load, store,
flush and fence. A program that it links can still run by itself, so a build's own checks and tools
keep working. The hooks then do nothing, and no flush is made.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError
from crashtest.building.compiler import Compiler, wrapped_compiler
from crashtest.config.manifest import SOURCE_SUFFIXES

_TAKES_VALUE = frozenset(
    [
        "-I",
        "-L",
        "-D",
        "-U",
        "-l",
        "-T",
        "-u",
        "-z",
        "-B",
        "-e",
        "-MF",
        "-MT",
        "-MQ",
        "-include",
        "-imacros",
        "-isystem",
        "-iquote",
        "-idirafter",
        "-iprefix",
        "-isysroot",
        "--sysroot",
        "--param",
        "-target",
        "-arch",
        "-mllvm",
        "-Xclang",
        "-Xlinker",
        "-Xassembler",
        "-Xpreprocessor",
        "-dumpbase",
        "-dumpdir",
    ]
)
_NO_CODE = frozenset(("-E", "-M", "-MM", "-fsyntax-only", "-###"))
_LINKER_ONLY = (
    "-l",
    "-L",
    "-Wl,",
    "-shared",
    "-static",
    "-rdynamic",
    "-Xlinker",
    "-pie",
    "-no-pie",
)


@dataclass(frozen=True)
class _Source:
    path: Path
    language: tuple[str, ...]


@dataclass
class _Invocation:
    output: str | None = None
    compile_flags: list[str] = field(default_factory=list)
    link_words: list[str | _Source] = field(default_factory=list)

    @property
    def sources(self) -> list[_Source]:
        return [word for word in self.link_words if isinstance(word, _Source)]


def _expand(arguments: Sequence[str]) -> Iterator[str]:
    for argument in arguments:
        if argument.startswith("@") and os.path.isfile(argument[1:]):
            yield from shlex.split(Path(argument[1:]).read_text())
        else:
            yield argument


def _parse(arguments: list[str]) -> _Invocation:
    invocation = _Invocation()
    language: tuple[str, ...] = ()
    words = iter(arguments)
    for word in words:
        if word.startswith("-o"):
            invocation.output = word[2:] or next(words, "")
        elif word.startswith("-x"):
            name = word[2:] or next(words, "")
            language = () if name == "none" else ("-x", name)
        elif word.startswith("-") and word != "-":
            flag = [word, next(words, "")] if word in _TAKES_VALUE else [word]
            invocation.link_words += [] if word.startswith(("-fsanitize", "-flto")) else flag
            if word not in ("-c", "-S") and not word.startswith(_LINKER_ONLY):
                invocation.compile_flags += flag
        elif language or Path(word).suffix in SOURCE_SUFFIXES:
            invocation.link_words.append(_Source(Path(word), language))
        else:
            invocation.link_words.append(word)
    return invocation


def _flags_for(invocation: _Invocation, source: _Source, output: Path) -> list[str]:
    """The flags for one source file.

    The compiler would name a dependency file after the output, but never sees the real output. So
    that name is given explicitly.
    """
    flags = [*invocation.compile_flags, "-idirafter", str(NATIVE / "include")]
    if {"-MD", "-MMD"} & set(flags):
        if not any(flag.startswith("-MF") for flag in flags):
            flags += ["-MF", str(output.with_suffix(".d"))]
        if not any(flag.startswith(("-MT", "-MQ")) for flag in flags):
            flags += ["-MQ", str(output)]
    return [*flags, *source.language]


def _compile_only(compiler: Compiler, invocation: _Invocation, to_assembly: bool) -> None:
    if invocation.output and len(invocation.sources) > 1:
        raise CannotTestError("cc: -o cannot name the output of several files with -c or -S")
    for source in invocation.sources:
        output = Path(invocation.output or source.path.stem + (".s" if to_assembly else ".o"))
        flags = _flags_for(invocation, source, output)
        if to_assembly:
            text = compiler.hooked_assembly(source.path, flags, None)
            Path("/dev/stdout" if str(output) == "-" else output).write_bytes(text)
        else:
            compiler.compile(source.path, flags, output)


def _link(compiler: Compiler, invocation: _Invocation, folder: Path) -> int:
    from crashtest.building.build import build_runtime

    words = []
    for number, word in enumerate(invocation.link_words):
        if isinstance(word, _Source):
            flags = _flags_for(invocation, word, Path(invocation.output or word.path.stem))
            compiler.compile(word.path, flags, folder / f"{number}.o")
        words.append(str(folder / f"{number}.o") if isinstance(word, _Source) else word)
    if not {"-shared", "-r"} & set(words):
        runtime = build_runtime()
        words += [str(runtime), "-Xlinker", "-rpath", "-Xlinker", str(runtime.parent), "-pthread"]
    has_cpp = shutil.which(compiler.cpp_command[0])
    driver = [*compiler.cpp_command, "-Wl,--as-needed"] if has_cpp else compiler.command
    output = ["-o", invocation.output] if invocation.output else []
    return subprocess.call([*driver, *words, *output])


def main(arguments: Sequence[str]) -> int:
    compiler = replace(wrapped_compiler(), attached=True)
    words = list(_expand(arguments))
    invocation = _parse(words)
    has_inputs = any(not word.startswith("-") for word in words)
    compiles_only = {"-c", "-S"} & set(words)
    if _NO_CODE & set(words) or not has_inputs or (compiles_only and not invocation.sources):
        return subprocess.call(
            [*compiler.command, *words, *["-idirafter", str(NATIVE / "include")] * has_inputs]
        )
    if compiles_only:
        _compile_only(compiler, invocation, "-S" in words)
        return 0
    with tempfile.TemporaryDirectory(prefix="crashtest-") as folder:
        return _link(compiler, invocation, Path(folder))
