"""Replays a seed, to see whether its failure still happens. It can also run the failure in gdb.

If the target's trace has changed, or the seed's crash no longer fails, the seed's whole workload is
explored again. A fix that only moved the bug therefore does not pass.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from crashtest.base import interrupts
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.base.steps import Operation
from crashtest.base.vocabulary import PROPERTIES, properties_in
from crashtest.building.build import Build
from crashtest.config import clipping
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.failures import Casebook, report
from crashtest.search.seed import Seed, decode
from crashtest.search.shrink import Case, case_of
from crashtest.search.tally import Tally
from crashtest.workers import kept_traces
from crashtest.workers.protocol import Reply, Request, encode_request
from crashtest.workers.worker import Worker, encode_setup, environment, new_scratch

_SECONDS_AFRESH = 8.0
_SECONDS_IN_DEPTH = 4.0  # for many more further crashes and leak tests than a run makes
_DEPTH_CUT_SHORT = "The time ran out in its extra sample of further crashes and leak tests."
_DAMAGE = PROPERTIES[:-2]
_CHANGED = "The code has changed since this seed was made: its trace has another fingerprint. "


def request_for(seed: Seed, manifest: Manifest) -> Request:
    return Request(
        seed.fault,
        seed.steps,
        sought=frozenset([seed.property]),
        task=C.TASK_REPLAY_TRACE if seed.kept_trace else C.TASK_REPLAY,
        options=seed.compare * C.OPTION_COMPARE | seed.by_capacity * C.OPTION_THOROUGH,
        threads=min(seed.threads, manifest.threads),
        crashes=len(seed.history),
        history=seed.history,
        dropped=seed.dropped,
        operations=manifest.fixed_operations() or tuple(map(Operation, seed.operations)),
        trace=kept_traces.load(seed.kept_trace) if seed.kept_trace else None,
    )


def prepare_keep(directory: Path) -> Path:
    directory = directory.absolute()
    if len(os.fsencode(directory)) >= C.PATH_BYTES:
        raise CannotTestError(f"--keep takes a path of under {C.PATH_BYTES} bytes")
    if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
        raise CannotTestError(f"--keep needs a new or empty directory, and {directory} is not")
    directory.mkdir(parents=True, exist_ok=True)
    return directory


def _past_the_known(worker: Worker, casebook: Casebook, request: Request) -> tuple[Request, Reply]:
    while True:
        reply = worker.ask(request)
        for found in reply.violations:
            casebook.add(worker, request, reply, found)
        further = casebook.past(casebook.known(), request)
        if casebook.new() or further == request:
            return request, reply
        request = further


def _explore_afresh(worker: Worker, seed: Seed, own: Reply, start: float, note: str) -> Result:
    """Search the seed's whole workload again.

    Every promised property is checked, or a new failure could hide the seed's own. One that is not
    promised can hide it too, and is then shown in its place. `own` is the reply to the seed's own
    crashes, which may still fail in the changed code, where a sample of further crashes does not.
    """
    manifest = worker.build.manifest
    promised = () if manifest.commands else manifest.promises.get(seed.fault, ())
    checked = tuple(name for name in PROPERTIES if name == seed.property or name in promised)
    real = seed.history[-1].kind == C.CRASH_REAL_KILL
    request = replace(
        request_for(seed, manifest),
        task=C.TASK_EXPLORE,
        sought=frozenset(checked),
        options=C.OPTION_TWICE | real * (C.OPTION_REAL_KILLS | C.OPTION_TIMED_KILLS),
        history=(),
        trace=None,
        left_out=Options().left_out_for(manifest),
        deadline_seconds=_SECONDS_AFRESH,
    )
    casebook = Casebook()
    request, reply = _past_the_known(worker, casebook, request)
    notes = [f"{note}Its workload was explored afresh."]
    if not casebook.new() and (found := own.violation_of(seed.property)):
        casebook.add(worker, request_for(seed, manifest), own, found)
    in_depth = None
    if not casebook.new():
        thorough = request.options | C.OPTION_THOROUGH
        deeper = replace(request, options=thorough, deadline_seconds=_SECONDS_IN_DEPTH)
        _, in_depth = _past_the_known(worker, casebook, deeper)
    if seed.property in properties_in(reply.record.blocked) and not casebook.new():
        options = request.options | (0 if "recovers" in checked else C.OPTION_MAY_REFUSE)
        wider = replace(request, sought=request.sought.union(_DAMAGE), options=options)
        _past_the_known(worker, casebook, wider)
        broken = {each.property for each in casebook.violations()}
        checked = tuple(name for name in PROPERTIES if name in checked or name in broken)
    hidden = all(each.property != seed.property for each in casebook.violations())
    if hidden and casebook.new():
        notes.append(f'It meets another failure than the seed\'s, which broke "{seed.property}".')
    tally = Tally(checked)
    tally.add(reply)
    if in_depth:
        tally.add_aimed(in_depth)
        if in_depth.record.caveats & C.CAVEAT_DEADLINE:
            notes.append(_DEPTH_CUT_SHORT)
    tally.note_broken({each.property for each in casebook.violations()})
    tally.seconds = time.monotonic() - start
    result = tally.result(manifest, seed.fault, checked, tuple(casebook.violations()))
    return replace(result, notes=(*notes, *result.notes))


def replay(
    build: Build, seed: Seed, keep: Path | None = None, afresh: Callable[[], Result] | None = None
) -> Result:
    """If the seed's own crash no longer fails, `afresh` may search in place of the engine."""
    manifest = build.manifest
    is_structure = bool(seed.operations)
    if (not seed.target) != (manifest.kind == "program") or (
        is_structure and manifest.kind != "structure"
    ):
        raise CannotTestError(f"this seed is of another kind of target than {manifest.name}")
    request = request_for(seed, manifest)
    with Worker(build) as worker:
        start = time.monotonic()
        reply = worker.ask(replace(request, options=request.options | C.OPTION_DUMP))
        found = reply.violation_of(seed.property)
        same = seed.kept_trace or reply.record.fingerprint % (1 << 32) == seed.fingerprint
        if found and same:
            tally = Tally((seed.property,))
            tally.add(reply)
            tally.seconds = time.monotonic() - start
            case: Case = case_of(request, reply, found)
            blame = Casebook().blame(worker, case, reply)
            violation = report(worker, case, reply, len(seed.steps), blame)
            if violation.known:  # whoever replays it wants to see it, and to know that it fails
                notes = (*violation.notes, f"The manifest lists it as known. {violation.why_known}")
                violation = replace(violation, known=False, notes=notes)
            result = tally.result(manifest, seed.fault, (seed.property,), (violation,))
            result = replace(result, exhaustive=False)
        elif seed.kept_trace and seed.history[-1].kind == C.CRASH_NONE:
            raise CannotTestError(
                f"{manifest.name} failed by itself while its threads ran freely, and that cannot "
                "be repeated. The image that it left recovers. Run it again with --fault kill."
            )
        elif afresh:
            return afresh()
        else:
            passes = not reply.record.blocked
            note = _CHANGED if not same else "Its image now passes. " if passes else ""
            result = _explore_afresh(worker, seed, reply, start, note)
        if keep:
            worker.ask(replace(request_for(failing_seed(result, seed), manifest), keep=keep))
        if manifest.kind != "program":
            result = replace(result, notes=(f"Built from {manifest.path}", *result.notes))
        return result.with_clipped(clipping.of_seed(manifest, seed.threads))


def failing_seed(result: Result, given: Seed) -> Seed:
    """The seed that fails with the code as it is now, if there is one."""
    return decode(result.violations[0].seed) if result.violations else given


def require_debugger() -> None:
    if not shutil.which("gdb"):
        raise CannotTestError("--gdb needs gdb, which is not installed")


def debug(build: Build, seed: Seed, output: int | None) -> None:
    """Run gdb on the seed's last recovery, or on the process that fails, stopped at ct_open."""
    request = request_for(seed, build.manifest)
    request = replace(request, options=request.options | C.OPTION_DEBUG)
    scratch = new_scratch()
    commands = ["break crashtest_about_to_fail", "run", "tbreak ct_open", "continue"]
    if seed.history[-1].kind == C.CRASH_NONE and (seed.compare or request.threads > 1):
        # The engine uses these signals itself. A real fault reaches the second breakpoint.
        commands[:0] = ["handle SIGSEGV SIGILL nostop noprint pass", "break crashtest_about_to_die"]
    with tempfile.NamedTemporaryFile(prefix="crashtest-") as orders:
        orders.write(encode_setup(build, scratch) + encode_request(request, build.manifest.timeout))
        orders.flush()
        gdb = [
            "gdb",
            "-q",
            "-ex",
            "set breakpoint pending on",
            "-ex",
            "set print inferior-events off",
        ]
        gdb += [word for command in commands for word in ("-ex", command)]
        try:
            with interrupts.left_to_children():
                command = [*gdb, "--args", str(build.worker), orders.name]
                subprocess.run(command, env=environment(build), stdout=output, check=False)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
