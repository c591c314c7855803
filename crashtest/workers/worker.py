"""Starts and supervises a worker: the C process whose children run all of the target's code.

The worker is in a Unix session of its own, so neither Ctrl-C nor a kill of our process group
reaches it. Instead it watches its input. When that closes, however we ended, it kills its children,
removes its scratch files and exits.
"""

import contextlib
import dataclasses
import os
import secrets
import select
import shutil
import signal
import subprocess
import tempfile
import threading
from collections import Counter
from pathlib import Path
from types import TracebackType
from typing import Self

from crashtest.base import room
from crashtest.base.directories import scratch_root
from crashtest.base.errors import CannotTestError, LimitError
from crashtest.base.records import C, Record, ffi, pack, read_one, text_of
from crashtest.building.build import Build
from crashtest.config.manifest import KINDS, WHEN_FULL
from crashtest.workers import resource_limits
from crashtest.workers.memory_limit import kill_children_over
from crashtest.workers.protocol import Reply, Request, decode_reply, encode_request

_WATCH_SECONDS = 0.05
_PIPE_BYTES = 1 << 16
_QUOTED_BYTES = 2000
_MOST_TRANSLATIONS = 3  # of one library, which may be rebuilt meanwhile
# A target is loaded late, so glibc must keep room for variables that are built to be there at once.
_ROOM_FOR_THREAD_LOCALS = "glibc.rtld.optional_static_tls=65536"
_STARTING = (
    threading.Lock()
)  # limits belong to the whole process, so one thread sets them at a time
_ADVICE = {
    C.TROUBLE_NO_HEAP: "ct_open must keep the heap in files under the directory that it is given, "
    "mapped with MAP_SHARED. If the directory is hard-coded, name it with `redirect` in the "
    "manifest. A structure that takes its nodes from malloc needs persistent_malloc = true.",
    C.TROUBLE_NO_STORE: "The objects that ct_alloc returns are not in the files that it mapped.",
    C.TROUBLE_UNFOLLOWED: "A verdict could be wrong, so none is given.",
    C.TROUBLE_CREATE: "It must create a heap there. Is heap_size large enough?",
    C.TROUBLE_NONDETERMINISTIC: "A failure could not be replayed, so the target must behave the "
    "same twice. Look for random numbers, clocks, process ids and uninitialised memory.",
}
_HEADINGS = {
    C.TROUBLE_LOAD: "cannot be loaded: ",
    C.TROUBLE_LIMIT: "is past a limit: ",
    C.TROUBLE_NONDETERMINISTIC: "does not behave the same twice (it is not deterministic): ",
}


def new_scratch() -> Path:
    root = scratch_root()
    if not root.is_dir() or not os.access(root, os.W_OK) or len(os.fsencode(root)) > 900:
        raise CannotTestError(
            f"cannot keep scratch files in {root}. Set CRASHTEST_SCRATCH to another directory."
        )
    room.require_in_scratch(root)
    return root / f"crashtest-{secrets.token_hex(6)}"


def encode_setup(build: Build, scratch: Path, core: int | None = None) -> bytes:
    manifest = build.manifest
    return pack(
        "setup",
        heap_size=manifest.heap_size,
        max_size=manifest.max_size,
        kind=KINDS.index(manifest.kind),
        collector=manifest.collector,
        max_calls=manifest.max_calls,
        when_full=WHEN_FULL.index(manifest.when_full),
        persistent_malloc=manifest.persistent_malloc,
        patience_ms=round(1000 * manifest.timeout),
        processor=0 if core is None else core + 1,
        library=os.fsencode(build.library),
        scratch=os.fsencode(scratch),
        redirect=os.fsencode(manifest.redirect),
        translated=build.translations.listed(),
    )


def environment(build: Build) -> dict[str, str]:
    """libpmem must flush even if this machine's caches outlast a power loss. A backtrace of Rust's
    own is slow, and would push a panic's message out of the report, which has the stack anyway."""
    quiet = {} if build.manifest.kind == "program" else {"RUST_BACKTRACE": "0"}
    variables = {**os.environ, "PMEM_NO_FLUSH": "0", **quiet, **build.manifest.env}
    tunables = filter(None, (_ROOM_FOR_THREAD_LOCALS, variables.get("GLIBC_TUNABLES")))
    return variables | {"GLIBC_TUNABLES": ":".join(tunables)}


def _start_process(build: Build, errors: int) -> subprocess.Popen[bytes]:
    with _STARTING, resource_limits.room_for_workers(build.manifest.heap_size):
        try:
            return subprocess.Popen(
                [build.worker],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment(build),
                start_new_session=True,
                bufsize=0,
            )
        except OSError as error:
            reason = f"{error.strerror}. {resource_limits.suspects(str(error))}".rstrip()
            raise CannotTestError(f"cannot start the worker {build.worker}: {reason}") from error


def _ending(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"


class _UntranslatedError(Exception):
    """A library has begun to run that has no translation. The argument is its path."""


class Worker:
    def __init__(self, build: Build, core: int | None = None) -> None:
        self.build = build
        self._core = core
        self._ate_memory = False
        self._is_interrupted = False
        self._asked_for: Counter[str] = Counter()
        self._earlier_tallies: list[tuple[int, bytes]] = []
        self._start()

    def _start(self) -> None:
        self._scratch = new_scratch()
        self._unread = memoryview(b"")
        self._modules: tuple[str, ...] = ()
        self._greeted = False
        self._errors = tempfile.TemporaryFile(dir=self._scratch.parent)  # noqa: SIM115
        try:
            self._process = _start_process(self.build, self._errors.fileno())
        except BaseException:
            self._errors.close()
            raise
        try:
            if self._is_interrupted:  # while it was between two processes
                self.interrupt()
            self._write(encode_setup(self.build, self._scratch, self._core))
            greeting = read_one(self._read, "greeting")
            self._raise_trouble(greeting, "")
        except _UntranslatedError as error:
            self._start_again_with(*error.args)
            return
        except BaseException:
            self.close()
            raise
        self._greeted = True
        self.features: int = greeting.features
        self.ignored = text_of(greeting.ignored)

    def tallies(self) -> list[tuple[int, bytes]]:
        """The counts that each of its processes has made so far, by the inode of the library."""
        present = []
        for file in self._scratch.glob("tallies-*"):
            with contextlib.suppress(FileNotFoundError):  # a worker that ends removes it
                present.append((int(file.name.partition("-")[2]), file.read_bytes()))
        return self._earlier_tallies + present

    def _start_again_with(self, library: str) -> None:
        self._earlier_tallies = self.tallies()
        self.close()
        self._asked_for[library] += 1
        if self._asked_for[library] > _MOST_TRANSLATIONS or len(self._asked_for) > C.MAX_MODULES:
            raise CannotTestError(
                f"{self.build.manifest.name} cannot be tested: it loads {library}, which is "
                "another file each time."
            )
        self.build.translations.add([Path(library)])
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def ask(self, request: Request) -> Reply:
        self._ate_memory = False
        self._write(encode_request(request, self.build.manifest.timeout))
        reply = decode_reply(self._read, self._modules)
        self._modules = reply.modules
        try:
            self._raise_trouble(reply.record, reply.output)
        except _UntranslatedError as error:
            self._start_again_with(*error.args)
            return self.ask(request)
        return dataclasses.replace(reply, ate_memory=self._ate_memory)

    def interrupt(self) -> None:
        """Make a request that another thread is waiting for fail."""
        self._is_interrupted = True
        self._process.terminate()

    def abandon(self) -> None:
        """The same, but the worker lives on. If it is idle, nothing happens."""
        self._process.send_signal(signal.SIGUSR1)

    def close(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout, self._errors):
            assert pipe
            pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _raise_trouble(self, record: Record, output: str) -> None:
        if record.trouble == C.TROUBLE_UNTRANSLATED:
            raise _UntranslatedError(os.fsdecode(ffi.string(record.text)))
        if record.trouble == C.TROUBLE_NO_ROOM:
            raise room.full_scratch(self._scratch.parent)
        room.require_in_scratch(self._scratch.parent)
        if record.trouble:
            heading = _HEADINGS.get(record.trouble, "cannot be tested: ")
            message = f"{self.build.manifest.name} {heading}{text_of(record.text)}. "
            said = f"\nIt printed:\n{output.rstrip()}" if output.strip() else ""
            advice = _ADVICE.get(record.trouble) or resource_limits.suspects(message)
            kind = LimitError if record.trouble == C.TROUBLE_LIMIT else CannotTestError
            raise kind((message + advice).rstrip() + said)

    def _ended(self) -> CannotTestError:
        what = f"the worker for {self.build.manifest.name} {_ending(self._process.wait())}"
        room.require_in_scratch(self._scratch.parent)
        limits = resource_limits.suspects()
        if self._greeted:
            guess = (
                f"Is {self._scratch.parent} full, or does the target write through a wild pointer?"
            )
            return CannotTestError(f"{what}. {limits or guess}")
        printed = os.pread(self._errors.fileno(), _QUOTED_BYTES, 0).decode(errors="replace").strip()
        said = f"It printed:\n{printed}" if printed else "It printed nothing."
        return CannotTestError(" ".join(filter(None, [f"{what} as it started.", limits, said])))

    def _write(self, data: bytes) -> None:
        assert self._process.stdin
        view = memoryview(data)
        try:
            while view:
                view = view[self._process.stdin.write(view) :]
        except BrokenPipeError as error:
            raise self._ended() from error

    def _receive(self) -> bytes:
        assert self._process.stdout
        waiting = select.poll()
        waiting.register(self._process.stdout)
        while not waiting.poll(1000 * _WATCH_SECONDS):
            self._enforce_memory_limit()
        data: bytes = self._process.stdout.read(_PIPE_BYTES)
        if not data:
            raise self._ended()
        return data

    def _read(self, size: int) -> bytes:
        parts = []
        while size:
            self._unread = self._unread or memoryview(self._receive())
            parts.append(self._unread[:size])
            self._unread = self._unread[size:]
            size -= len(parts[-1])
        return b"".join(parts)

    def _enforce_memory_limit(self) -> None:
        self._ate_memory |= kill_children_over(self._process.pid, self.build.manifest.memory_limit)
