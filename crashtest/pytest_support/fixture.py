"""Implements the `crash` fixture, with which a test checks a target or replays a seed."""

import contextlib
import dataclasses
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pytest

from crashtest.base import interrupts
from crashtest.base.errors import CannotTestError, UnavailableError, printable, unknown
from crashtest.base.results import TIME_RAN_OUT, Result, Violation, exit_status
from crashtest.building.build import build_target
from crashtest.config import clipping
from crashtest.config.catalog import find_target
from crashtest.config.manifest import Manifest, default_name
from crashtest.config.options import Options
from crashtest.output import coverage_report, text_report
from crashtest.programs import runner
from crashtest.programs.program import DEFAULT_TIMEOUT, Program
from crashtest.pytest_support import never_ran, under_hypothesis
from crashtest.pytest_support.user_properties import (
    SAMPLED_PROPERTY,
    SEED_PROPERTY,
    STATES_PROPERTY,
)
from crashtest.search import checkouts, given_workload, replay, seed
from crashtest.search.campaign import Question
from crashtest.search.failures import Listener
from crashtest.search.given_workload import GivenWorkload
from crashtest.search.runner import open_pool, questions, run_target
from crashtest.workers.pool import Pool

PROFILES = {
    "quick": Options(workloads=40, seconds=30),
    "thorough": Options(workloads=5000, steps=200, seconds=120, crashes=3),
}
_BOUNDS = (
    "seed",
    "workloads",
    "steps",
    "seconds",
    "jobs",
    "threads",
    "crashes",
    "coverage",
    "corpus",
    "failures",
    "crash_in",
)

_PROGRAM_BOUNDS = ("seed", "workloads", "seconds", "jobs", "crashes")

Names = str | Sequence[str]


def parse_seed_option(config: pytest.Config) -> int | seed.Seed:
    text = str(config.getoption("crash_seed")).strip()
    try:
        if text.isdecimal() and len(text) < 30:
            return Options(seed=int(text)).seed
        return seed.decode(text)
    except CannotTestError as error:
        raise pytest.UsageError(printable(f"--crash-seed: {error}")) from None


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _is_for(given: seed.Seed, manifest: Manifest) -> bool:
    path = Path(given.target)
    return given.target == manifest.name or (
        path.name == manifest.path.name and default_name(path) == default_name(manifest.path)
    )


def _summary_notes(result: Result) -> list[str]:
    """The notes that say where a run did less than its test asked for."""
    starts = (TIME_RAN_OUT, "The known", "Left out", *["Sampled"] * (not result.new_violations()))
    return [note for note in result.notes if note.startswith(starts) or note in result.clipped]


@contextlib.contextmanager
def _as_test_outcome() -> Iterator[None]:
    try:
        with interrupts.never_dropped():
            yield
    except UnavailableError as error:
        raise pytest.skip.Exception(printable(str(error))) from None
    except CannotTestError as error:
        raise pytest.fail.Exception(printable(f"crashtest: {error}"), pytrace=False) from None


class CrashTester:
    """What a test gets when it asks for the `crash` fixture.

    A `target` is a built-in name, or a manifest or its folder relative to the test's file. `bounds`
    are seed, workloads, steps, seconds, jobs, threads, crashes, failures and crash_in, as on the
    command line. They override those of --crash-profile. With `coverage=True`, pytest's summary
    lists what never ran.

    A `workload` is explored in place of a search. It is a Scenario, a workload that was drawn from
    crashtest.strategies, or for a structure a list of operations or a Scenario that applies them.
    """

    def __init__(self, request: pytest.FixtureRequest) -> None:
        self._request = request
        self._seed = parse_seed_option(request.config)
        self._pools: dict[str, Pool] = {}  # by manifest, for all the examples of one test
        request.addfinalizer(self._close)
        under_hypothesis.adapt_settings(request)

    def _close(self) -> None:
        while self._pools:
            self._pools.popitem()[1].close()

    def check(
        self,
        target: str | Path,
        fault: Names = (),
        property: Names = (),
        *,
        workload: GivenWorkload | None = None,
        **bounds: Any,
    ) -> list[Result]:
        """Fail unless the target keeps its promises, or what is asked for here."""
        __tracebackhide__ = True
        explains = not under_hypothesis.is_trying_an_example()
        results = self._run(target, fault, property, workload, bounds, explains, self._tell)
        self._require_held(results)
        return results

    def find(
        self,
        target: str | Path,
        fault: str,
        property: str,
        *,
        workload: GivenWorkload | None = None,
        **bounds: Any,
    ) -> Violation:
        """Fail unless a violation of this property is found: a test of a known limit."""
        bounds.setdefault("failures", 1)
        (result,) = self._run(target, fault, property, workload, bounds, explains=True)
        if not result.violations:
            pytest.fail(
                f"no violation was found.\n{text_report.format_summary(result)}", pytrace=False
            )
        return result.violations[0]

    def exec(
        self,
        command: Sequence[str | Path],
        *,
        check: str,
        setup: str | None = None,
        fault: Names = (),
        timeout: float = DEFAULT_TIMEOUT,
        **bounds: Any,
    ) -> list[Result]:
        """Fail unless `check` passes on every image, as `crashtest exec` does.

        The commands run in the folder of the test's file.
        """
        __tracebackhide__ = True
        with _as_test_outcome(), contextlib.chdir(self._request.path.parent):
            if isinstance(command, str) or not command:
                raise CannotTestError("the command must be a list of arguments")
            program = Program(tuple(map(str, command)), check, setup, timeout)
            results = self._record(self._run_program(program, _listed(fault), bounds))
        self._require_held(results)
        return results

    def _run_program(
        self, program: Program, faults: list[str], bounds: dict[str, Any]
    ) -> list[Result]:
        for name in bounds.keys() - _PROGRAM_BOUNDS:
            raise unknown(
                "argument", name, ("check", "setup", "fault", "timeout", *_PROGRAM_BOUNDS)
            )
        if isinstance(self._seed, seed.Seed):
            if not runner.may_be_of(program, self._seed):
                pytest.skip("--crash-seed is for another target or program")
            return [runner.replay(program, self._seed)]
        is_thorough = self._request.config.getoption("crash_profile") == "thorough"
        seconds = PROFILES["thorough"].seconds if is_thorough else None
        options = self._options({"workloads": None, "seconds": seconds, "crashes": 1, **bounds})
        return list(runner.run(program, faults, options, Listener(found=self._tell)))

    def replay(self, seed: str, target: str | Path | None = None) -> Result:
        """Fail if a saved seed fails again."""
        result = self._replay(seed, target)
        self._require_held([result])
        return result

    def reproduce(self, seed: str, target: str | Path | None = None) -> Violation:
        """Fail unless a saved seed still fails."""
        result = self._replay(seed, target)
        if not result.violations:
            pytest.fail(
                f"the seed no longer fails.\n{text_report.format_summary(result)}", pytrace=False
            )
        return result.violations[0]

    def _tell(self, violation: Violation) -> None:
        """Past pytest's capture, which a run that is killed would never show."""
        capture = self._request.config.pluginmanager.get_plugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else contextlib.nullcontext():
            print(f"\n{text_report.format_found(violation)}", file=sys.stderr, flush=True)

    def _find(self, target: str | Path) -> Manifest:
        return find_target(target, self._request.path.parent)

    def _options(self, bounds: dict[str, Any]) -> Options:
        for name in bounds.keys() - _BOUNDS:
            raise unknown("argument", name, ("fault", "property", "workload", *_BOUNDS))
        config = self._request.config
        jobs = 1 if hasattr(config, "workerinput") else None  # pytest-xdist fills the cores
        chosen: dict[str, object] = {"seed": self._seed, "jobs": jobs, **bounds}
        chosen["given"] = frozenset(bounds)
        chosen["crash_in"] = tuple(_listed(bounds.get("crash_in", ())))
        if corpus := bounds.get("corpus"):
            chosen["corpus"] = self._request.path.parent / str(corpus)
        return dataclasses.replace(PROFILES[config.getoption("crash_profile")], **chosen)  # type: ignore[arg-type]

    @contextlib.contextmanager
    def _pool(self, manifest: Manifest, with_coverage: bool) -> Iterator[Pool]:
        """Under `@given`, the target is built and its worker started only for the first example."""
        if not under_hypothesis.is_running():
            with open_pool(manifest, 1, lambda _: None, with_coverage) as pool:
                yield pool
            return
        key = repr((manifest, with_coverage))
        if key not in self._pools:
            self._pools[key] = Pool(build_target(manifest, with_coverage), 1)
        try:
            yield self._pools[key]
        except CannotTestError:
            self._pools.pop(key).close()  # its worker may have ended
            raise

    def _explore(
        self,
        manifest: Manifest,
        asked: list[Question],
        workload: GivenWorkload,
        bounds: dict[str, Any],
        explains: bool,
    ) -> list[Result]:
        options = self._options(bounds)
        with self._pool(manifest, options.coverage) as pool:
            results = given_workload.explore(pool, asked, options, workload, explains)
        if results is None:
            pytest.fail("this workload breaks a promise", pytrace=False)
        return results

    def _run(
        self,
        target: str | Path,
        fault: Names,
        property: Names,
        workload: GivenWorkload | None,
        bounds: dict[str, Any],
        explains: bool,
        found: Callable[[Violation], None] = lambda _: None,
    ) -> list[Result]:
        with _as_test_outcome():
            manifest = self._find(target)
            asked = questions(manifest, _listed(fault), _listed(property))
            if isinstance(self._seed, int) and workload is not None:
                results = self._explore(manifest, asked, workload, bounds, explains)
                return self._record_search(manifest, results)
            if isinstance(self._seed, int):
                coming = run_target(manifest, asked, self._options(bounds), Listener(found=found))
                return self._record_search(manifest, list(coming))
            given = self._seed
            if not _is_for(given, manifest) or not any(
                given.fault == question.fault and given.property in question.checked
                for question in asked
            ):
                pytest.skip("--crash-seed is for another target, fault or property")
            result = replay.replay(build_target(manifest), given)
            return self._record([result.with_clipped(clipping.of_replay(bounds))])

    def _replay(self, text: str, target: str | Path | None) -> Result:
        with _as_test_outcome():
            given = seed.decode(text)
            if self._seed != given and not isinstance(self._seed, int):
                pytest.skip("--crash-seed is another seed")
            here = self._request.path.parent
            manifest = self._find(target) if target else checkouts.target_of(given, here)
            return self._record([replay.replay(build_target(manifest), given)])[0]

    def _record_search(self, manifest: Manifest, results: list[Result]) -> list[Result]:
        kept = self._request.node.stash.setdefault(never_ran.OF_TEST, never_ran.ByTarget())
        for result in results:
            if result.never_ran:
                kept.add(str(manifest.path), manifest.name, result.never_ran)
        return self._record(results)

    def _record(self, results: list[Result]) -> list[Result]:
        properties = self._request.node.user_properties
        for result in results:
            properties.append((STATES_PROPERTY, result.states_checked))
            properties += [(SEED_PROPERTY, violation.seed) for violation in result.new_violations()]
            properties += [
                (SAMPLED_PROPERTY, printable(f"{result.target} under {result.fault}. {note}"))
                for note in _summary_notes(result)
            ]
        if never_run := coverage_report.text(results):
            properties.append((SAMPLED_PROPERTY, never_run))
        return results

    def _require_held(self, results: list[Result]) -> None:
        __tracebackhide__ = True
        failed = [result for result in results if exit_status([result])]
        if failed:
            formatter = text_report.FailureFormatter()
            parts = [text_report.format_result(result, formatter) for result in failed]
            parts.append(self._write_page(results))
            # Without a traceback, pytest would leave out the example that Hypothesis adds.
            pytest.fail("\n\n".join(parts), pytrace=under_hypothesis.is_running())

    def _write_page(self, results: list[Result]) -> str:
        from crashtest.output.pages import render

        config, test = self._request.config, self._request.node.nodeid
        name = re.sub(r"[^\w.]+", "-", test).strip("-")[-100:]
        path = (
            config.rootpath
            / config.getoption("crash_reports")
            / f"{name}-{zlib.crc32(test.encode()):08x}.html"
        )
        try:
            render.write(path, render.html(results))
        except OSError as error:
            return printable(f"The page {path} could not be written: {error.strerror}")
        return printable(f"Page    {path}")
