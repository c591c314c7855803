"""Builds the worker program and the targets, and caches what it builds.

A target becomes a shared library with hooks: calls into the engine at each load, store, flush and
fence. The cache is keyed by the contents of all inputs, including the Python that rewrites the
assembly, so a change to any of them causes a new build.
"""

import functools
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.base.room import FullError
from crashtest.building import exports, linked_files, unhooked_code
from crashtest.building.assembly import rewriter
from crashtest.building.compiler import Compiler, default_compiler, find_compiler, run_tool
from crashtest.building.manifest_flags import compile_flags, library_files, link_command
from crashtest.building.missing_packages import why_unavailable
from crashtest.config.manifest import Manifest

ENGINE_FLAGS = [
    *("-std=gnu11", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-O2", "-g", "-pthread"),
    *("-fno-omit-frame-pointer", "-fno-strict-aliasing", "-fvisibility=hidden"),
    f"-I{NATIVE}",
    *rewriter.WORKER_FLAGS,
]
_COUNTER_FLAGS = ["--coverage", "-fprofile-update=single"]
_NOT_ENGINE = ("costs", "gcov", "include", "tracer")
_RECORDING_LAYERS = ("base", "model", "sandbox", "record", "emulate", "intercept")
_LINKABLE_PART = re.compile(r"\.(a|o)$")
# Libraries whose flush instructions never make a heap durable. The engine stands in for libpmem's
# functions, so its flushes do not run. OpenSSL flushes only to time the memory bus; it matters
# because libpmemobj loads it, by way of libkmod.
_HARMLESS_FLUSHES = re.compile(r"(libpmem|libcrypto|libc|libm|ld-linux[\w-]*)\.so(\.\d+)*")


@dataclass(frozen=True)
class Build:
    manifest: Manifest
    worker: Path
    library: Path
    opaque: bool  # some of the linked code has no hooks, so its stores are not seen
    hidden_flushes: Path | None  # a library whose flush instructions have no hooks
    gcov_notes: tuple[Path, ...] = ()  # in a build with counters, what gcov needs to read them


def cores() -> int:
    return len(os.sched_getaffinity(0))


def engine_sources() -> list[Path]:
    """The worker's own files, at the top of native/, and those of the layers beneath it."""
    paths = [*NATIVE.glob("*.c"), *NATIVE.glob("*/*.[cS]")]
    return sorted(path for path in paths if path.parent.name not in _NOT_ENGINE)


@functools.cache
def _engine_inputs(is_tracer: bool = False) -> tuple[bytes, ...]:
    paths = sorted(NATIVE.rglob("*.[chS]"))
    return tuple(path.read_bytes() for path in paths if (path.parent.name == "tracer") == is_tracer)


def build_engine(name: str, sources: Iterable[Path], *flags: str) -> Path:
    """Sources of the engine, linked in one go with these further flags."""
    compiler = default_compiler()
    command = [*compiler.command, *ENGINE_FLAGS, *map(str, sources), *flags]
    inputs = [compiler.version, command, *_engine_inputs(name.endswith("tracer"))]
    return cached(name, inputs, lambda path: run_tool([*command, "-o", path]))


def build_worker() -> Path:
    whole_program = [] if default_compiler().is_clang else ["-flto", "-flto-partition=one"]
    return build_engine(
        "crashtest-worker",
        engine_sources(),
        *whole_program,
        "-rdynamic",
        "-Wl,-z,now",
        "-ldl",
    )


def build_runtime() -> Path:
    """The engine as a library: it records a program that has it, or else does nothing."""
    return build_engine(
        "libcrashtest.so",
        [path for path in engine_sources() if path.parent.name in _RECORDING_LAYERS],
        "-O1",
        "-g0",
        "-shared",
        "-fPIC",
        "-Wl,-z,now,-soname,libcrashtest.so",
        "-ldl",
    )


@functools.cache
def _rewriter_source() -> bytes:
    files = sorted(Path(rewriter.__file__).parent.glob("*.py"))
    return b"".join(file.read_bytes() for file in [*files, Path(__file__).with_name("compiler.py")])


def _coverage_directory() -> str:
    return os.environ.get("CRASHTEST_COVERAGE", "")


def _notes_flags(folder: Path, stem: str) -> list[str]:
    return ["-dumpdir", f"{folder}/", "-dumpbase", stem]


def _build_object(manifest: Manifest, compiler: Compiler, counters: bool, source: Path) -> Path:
    folder = manifest.path.parent
    flags = [*compile_flags(manifest, source), "-fvisibility=default"]
    flags += _COUNTER_FLAGS if counters or _coverage_directory() else []
    if counters:
        flags.append("-fno-early-inlining")  # or a line of a helper may count for one caller alone
    elif _coverage_directory():
        notes = Path(_coverage_directory(), manifest.name).absolute()
        notes.mkdir(parents=True, exist_ok=True)
        flags += _notes_flags(notes, source.stem)
    language = ["-x", "assembler-with-cpp"] if source.suffix == ".s" else []
    command = [*compiler.command, *flags, *compiler.unsanitized_flags, "-E", *language, str(source)]
    codegen = [flag for flag in flags if not flag.startswith("-I")]
    inputs = [compiler, codegen, compiler.hook_flags, run_tool(command, folder), _rewriter_source()]

    def make(path: Path) -> None:
        beside = _notes_flags(path.parent, "code") if counters else []
        compiler.compile(source, [*flags, *beside], path, folder)

    return cached("code.o", inputs, make, beside=["code.gcno"])


def _link(
    manifest: Manifest, compiler: Compiler, objects: list[Path], files: list[Path], has_gcov: bool
) -> Path:
    coverage = ["-fPIC", str(NATIVE / "gcov/counters.c"), "-lgcov"] if has_gcov else []
    command = link_command(
        manifest, compiler, ["-shared", "-Wl,-Bsymbolic", *map(str, objects), *coverage]
    )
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


def _inspect(file: Path, inspection: Callable[[Path], bool]) -> bool:
    def answer(path: Path) -> None:
        path.write_text("yes" if inspection(file) else "")

    inputs = [file.read_bytes(), Path(unhooked_code.__file__).read_bytes(), _rewriter_source()]
    return bool(cached(inspection.__name__, inputs, answer).read_text())


def _is_opaque(library: Path, files: list[Path], has_gcov: bool) -> bool:
    """Whether the target has code without hooks that the worker would not notice.

    Shared libraries with no hooks at all are left out, because the worker notices calls into them.
    """
    linked_in = [file for file in files if _LINKABLE_PART.search(file.name)]
    shared = [file for file in files if file not in linked_in and unhooked_code.has_hooks(file)]
    own = linked_in if has_gcov else [library]  # gcov's code has no hooks
    return any(_inspect(file, unhooked_code.has_unhooked_code) for file in [*own, *shared])


def hides_flushes(file: Path) -> bool:
    """Whether it has flush instructions that may matter to a heap and have no hooks."""
    harmless = _HARMLESS_FLUSHES.fullmatch(file.name)
    return not harmless and _inspect(file, unhooked_code.has_flushes)


def _hidden_flushes(library: Path, shared: list[Path]) -> Path | None:
    """The file, if any, that has flush instructions without hooks.

    A static library counts only if its flushes were linked in.
    """
    if not hides_flushes(library):
        return next(filter(hides_flushes, shared), None)
    parts = map(Path, filter(_LINKABLE_PART.search, linked_files.read_by_linker(library)))
    return next(filter(hides_flushes, parts), library)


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


def _explained(manifest: Manifest, errors: list[CannotTestError]) -> CannotTestError:
    """A missing package excuses a build only if nothing else is wrong with it."""
    for error in errors:
        if isinstance(error, FullError):
            return error
        if not why_unavailable(manifest, error):
            return CannotTestError(f"{manifest.name}: {error}")
    return UnavailableError(f"{manifest.name} {why_unavailable(manifest, errors[0])}")


def build_target(manifest: Manifest, counters: bool = False) -> Build:
    """With `counters`, the target counts for gcov how often its lines run."""
    has_gcov = counters or bool(_coverage_directory())
    compiler = find_compiler(manifest.compiler)
    files = library_files(manifest)
    with ThreadPoolExecutor(cores()) as pool:
        worker = pool.submit(build_worker)
        build_object = functools.partial(_build_object, manifest, compiler, counters)
        compiled = [pool.submit(build_object, source) for source in manifest.sources]
        try:
            objects = [each.result() for each in compiled]
            library = _link(manifest, compiler, objects, files, has_gcov)
        except CannotTestError as error:
            raised = (each.exception() for each in compiled)
            errors = [each for each in raised if isinstance(each, CannotTestError)]
            raise _explained(manifest, errors or [error]) from error
    loaded = linked_files.loaded_with(library, manifest.env)
    _require_exported(manifest, library, loaded)
    files = list(dict.fromkeys([*files, *loaded]))
    shared = [file for file in files if not _LINKABLE_PART.search(file.name)]
    return Build(
        manifest,
        worker.result(),
        library,
        opaque=_is_opaque(library, files, has_gcov),
        hidden_flushes=_hidden_flushes(library, shared),
        gcov_notes=tuple(filter(Path.exists, (path.with_suffix(".gcno") for path in objects))),
    )
