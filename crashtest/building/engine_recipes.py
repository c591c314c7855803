"""Says how each program of the engine is compiled.

They are built along with the package, by .ci/build_hook.py, which runs before any dependency is
installed. So this file imports only the standard library.
"""

import hashlib
import platform
from dataclasses import dataclass
from pathlib import Path

WORKER, RUNTIME, TRACER = "crashtest-worker", "libcrashtest.so", "crashtest-tracer"
FLAGS = (
    *("-std=gnu11", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-O2", "-g", "-pthread"),
    *("-fno-strict-aliasing", "-fvisibility=hidden"),
)
_NOT_ENGINE = ("built", "costs", "include", "tracer")
_RECORDING_LAYERS = ("base", "model", "sandbox", "record", "emulate", "intercept")
_PORTABLE_TRACER = ("main.c", "run.c", "waiting.c", "log.c")
_LINKED = ("-Wl,-z,now", "-shared-libgcc", "-ldl")


def engine_sources(native: Path) -> list[Path]:
    """The worker's own files, at the top of native/, and those of the layers beneath it."""
    paths = [*native.glob("*.c"), *native.glob("*/*.[cS]")]
    return sorted(path for path in paths if path.parent.name not in _NOT_ENGINE)


@dataclass(frozen=True)
class Recipe:
    native: Path
    name: str

    def _sources(self) -> list[Path]:
        if self.name != TRACER:
            sources = engine_sources(self.native)
            return [p for p in sources if self.name == WORKER or p.parent.name in _RECORDING_LAYERS]
        sources = sorted((self.native / "tracer").glob("*.c"))
        return [p for p in sources if platform.machine() == "x86_64" or p.name in _PORTABLE_TRACER]

    def arguments(self, is_clang: bool) -> list[str]:
        """For a compiler that runs in native/."""
        whole_program = () if is_clang else ("-flto", "-flto-partition=one")
        further = {
            WORKER: (*whole_program, "-rdynamic", *_LINKED),
            RUNTIME: ("-O1", "-g0", "-shared", "-fPIC", f"-Wl,-soname,{RUNTIME}", *_LINKED),
            TRACER: ("-g0",),
        }[self.name]
        sources = (str(path.relative_to(self.native)) for path in self._sources())
        return [*FLAGS, "-I.", *sources, *further]

    def packaged_path(self) -> Path:
        """Where the package has it, if it was built from just these sources and for this system."""
        digest = hashlib.sha256(Path(__file__).read_bytes())
        digest.update(ascii([platform.machine(), platform.libc_ver()]).encode())
        for path in sorted(self.native.rglob("*.[chS]")):
            if (path.parent.name == "tracer") == (self.name == TRACER):
                digest.update(path.read_bytes())
        return self.native / "built" / digest.hexdigest()[:24] / self.name
