"""Builds a target as its user would, into a shared library, and has that translated.

The cache is keyed by the contents of all inputs, so a change to any of them causes a new build.
"""

import filecmp
import functools
import os
import re
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from crashtest.base.cache import cached
from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.base.room import FullError
from crashtest.building import exports, linked_files
from crashtest.building.compiler import Compiler, find_compiler, run_tool
from crashtest.building.engine import build_worker
from crashtest.building.manifest_flags import compile_flags, library_files, link_command
from crashtest.building.missing_packages import why_unavailable
from crashtest.building.preprocessing import Preprocessor
from crashtest.building.translations import Translations, require_plain
from crashtest.config.manifest import Manifest

# None of these changes the code. Version 4 is the last that every addr2line reads.
_DEBUGGING = ("-g", "-gdwarf-4", "-fasynchronous-unwind-tables")
_PROFILE_FLAGS = ("-fprofile-use", "-fprofile-instr-use", "-fprofile-sample-use", "-fauto-profile")
_SYSTEM_FOLDERS = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")
# As in the engine's libraries.c, with those that the engine itself has loaded.
_SYSTEM_LIBRARY = re.compile(r"lib(c|m|mvec|pthread|dl|rt|gcc_s)\.so.*|lib(std)?c\+\+.*|ld-linux.*")


@dataclass(frozen=True)
class Build:
    manifest: Manifest
    worker: Path
    library: Path
    translations: Translations = field(default_factory=Translations, compare=False)


def cores() -> int:
    return len(os.sched_getaffinity(0))


def is_systems_own(library: Path) -> bool:
    """Whether the engine follows calls of its functions, and not its code."""
    return bool(_SYSTEM_LIBRARY.fullmatch(library.name))


def is_installed(library: Path) -> bool:
    return str(library).startswith(_SYSTEM_FOLDERS)


def _shared_object_flags(manifest: Manifest) -> list[str]:
    """Unless the user ships a shared object too, the code stays close to that of a program: one
    function may be inlined into another, although it is exported."""
    is_shared = {"-fPIC", "-fpic"} & set(manifest.cflags)
    return ["-fPIC"] if is_shared else ["-fPIC", "-fno-semantic-interposition"]


def _build_object(
    manifest: Manifest, compiler: Compiler, preprocessor: Preprocessor, source: Path
) -> Path:
    folder = manifest.path.parent
    flags = [*compile_flags(manifest, source), *_DEBUGGING, *_shared_object_flags(manifest)]
    flags += ["-Wa,--noexecstack"] if source.suffix in (".s", ".S") else []
    reads_profile = any(flag.startswith(_PROFILE_FLAGS) for flag in flags)
    flags += ["-Werror=missing-profile"] if reads_profile and not compiler.is_clang else []
    language = ["-x", "assembler-with-cpp"] if source.suffix == ".s" else []
    text = preprocessor.run([*flags, *language], source)
    command: list[str | Path] = [*compiler.command, *flags, "-c", source, "-o"]
    if reads_profile or text.reads_more:  # so only the result shows what has changed
        with tempfile.TemporaryDirectory(prefix="crashtest-") as scratch:
            run_tool([*command, Path(scratch, "code.o")], folder)
            code = Path(scratch, "code.o").read_bytes()
        return cached("code.o", [code], lambda path: path.write_bytes(code))
    inputs: list[object] = [compiler, [flag for flag in flags if not flag.startswith("-I")], text]
    return cached("code.o", inputs, lambda path: run_tool([*command, path], folder))


def _link(manifest: Manifest, compiler: Compiler, objects: list[Path], files: list[Path]) -> Path:
    """The adapter may be in a library to which nothing refers, so each function is asked for."""
    wanted = ",".join(f"-u,{name}" for name in exports.declared(manifest.kind))
    shared = ["-shared", "-fPIC", *_DEBUGGING, f"-Wl,-Bsymbolic,{wanted}"]
    command = link_command(manifest, compiler, [*shared, *map(str, objects)])
    inputs: list[object] = [compiler, command, Path(linked_files.__file__).read_bytes()]
    inputs += [file.read_bytes() for file in files]
    if any(flag.startswith(("-L", "-Wl,")) for flag in manifest.cflags):
        inputs.append(manifest.path.parent)  # which their paths may be relative to
    make = functools.partial(linked_files.link, command, folder=manifest.path.parent)
    # Only a link tells which files it reads. If one has changed since, that makes a new key.
    while True:
        library = cached("target.so", inputs, make, beside=[linked_files.RECORD])
        then = linked_files.read_by_linker(library)
        now = linked_files.stamps(then)
        if now == then:
            return library
        inputs.append(now)


def _require_exported(manifest: Manifest, library: Path, loaded: list[Path]) -> None:
    linked = linked_files.read_by_linker(library)

    def answer(path: Path) -> None:
        dropped = exports.dropped(manifest.kind, map(Path, linked), [library, *loaded])
        path.write_bytes(os.fsencode("; ".join(dropped)))

    header = exports.header_of(manifest.kind)
    inputs = [library, linked, linked_files.stamps(map(str, loaded)), header.read_bytes()]
    inputs.append(Path(exports.__file__).read_bytes())
    if mistakes := os.fsdecode(cached("dropped", inputs, answer).read_bytes()):
        raise CannotTestError(
            f"{manifest.name} has adapter functions that cannot be called: {mistakes}. Export each "
            f"under its C name: include {header.name}, and define it as it is declared there, "
            "outside any namespace, in a file that is linked in."
        )


def _require_loaded(manifest: Manifest, files: list[Path], loaded: list[Path]) -> None:
    """The loader goes by a library's soname, and may find another file under that."""
    for file in files:
        is_shared = ".so" in file.suffixes and file.read_bytes().startswith(b"\x7fELF")
        if is_shared and not any(filecmp.cmp(file, each) for each in loaded):
            raise CannotTestError(
                f"{manifest.name} names {file}, but another file would be loaded in its place. "
                "Beside it, make a link to it that has its soname."
            )


def _explained(manifest: Manifest, errors: list[CannotTestError]) -> CannotTestError:
    """A missing package excuses a build only if nothing else is wrong with it."""
    for error in errors:
        if isinstance(error, FullError):
            return error
        if not why_unavailable(manifest, error):
            return CannotTestError(f"{manifest.name}: {error}")
    return UnavailableError(f"{manifest.name} {why_unavailable(manifest, errors[0])}")


def _likely_to_run(library: Path, loaded: list[Path]) -> Iterable[Path]:
    """An installed library that the target does not name is translated only if it ever runs."""
    named = {os.path.realpath(path) for path in linked_files.read_by_linker(library)}
    for each in loaded:
        if not is_systems_own(each) and (not is_installed(each) or os.path.realpath(each) in named):
            yield each


def build_target(manifest: Manifest, tallies_all: bool = False) -> Build:
    """With `tallies_all`, the target counts how often each block of its code runs."""
    compiler = find_compiler(manifest.compiler)
    files = library_files(manifest)
    for file in files:
        require_plain(file, file.read_bytes())
    with ThreadPoolExecutor(cores()) as pool:
        worker = pool.submit(build_worker)
        preprocessor = Preprocessor(compiler, manifest.path.parent)
        build_object = functools.partial(_build_object, manifest, compiler, preprocessor)
        compiled = [pool.submit(build_object, source) for source in manifest.sources]
        try:
            objects = [each.result() for each in compiled]
            library = _link(manifest, compiler, objects, files)
        except CannotTestError as error:
            raised = (each.exception() for each in compiled)
            errors = [each for each in raised if isinstance(each, CannotTestError)]
            raise _explained(manifest, errors or [error]) from error
    loaded = linked_files.loaded_with(library, manifest.env)
    _require_loaded(manifest, files, loaded)
    _require_exported(manifest, library, loaded)
    translations = Translations(tallies_all)
    translations.add([library, *_likely_to_run(library, loaded)])
    return Build(manifest, worker.result(), library, translations)
