"""Carries out `crashtest run`, `compare`, `replay`, `exec`, `mutate` and `list`.

Each command prints its results and returns its exit status. Modules that are slow to load are
imported only by the commands that need them.
"""

import contextlib
import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from crashtest.base.charts import Chart
from crashtest.base.errors import CannotTestError, UnavailableError, printable
from crashtest.base.results import JSON_FORMAT, Result, Violation, as_json, exit_status
from crashtest.base.vocabulary import PROPERTIES
from crashtest.config import clipping
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.config.text_encodings import decode_text
from crashtest.output import coverage_report, text_report
from crashtest.output.guarantees import Design
from crashtest.output.terminal import Screen, print_matrix, print_table

if TYPE_CHECKING:
    from crashtest.programs.program import Program
    from crashtest.search.failures import Listener

_COSTS_EFFORT_SECONDS = 2.0
_ADVICE = ("Sampled", "Slow", "Leaks")  # how the notes start that are told once for each target


@dataclass(frozen=True)
class Outputs:
    to_json: bool
    html: Path | None
    markdown: Path | None
    lcov: Path | None = None

    def __post_init__(self) -> None:
        """Check now that the pages can be written, and not at the end of a long run."""
        for path in filter(None, (self.html, self.markdown, self.lcov)):
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            if (
                path.is_dir()
                or not folder.is_dir()
                or not os.access(path if path.exists() else folder, os.W_OK)
            ):
                raise CannotTestError(f"cannot write the file {path}")


class _Reporter:
    """Prints failures and results as they come, and keeps the results."""

    def __init__(self, prints: bool) -> None:
        self.screen = Screen()
        self.results: list[Result] = []
        self._prints = prints
        self._formatter = text_report.FailureFormatter()
        self._told: set[str] = set()

    def listener(self, status: Callable[[str], None], explains_at_once: bool = True) -> "Listener":
        from crashtest.search.failures import Listener

        return Listener(status, self._found, self._tell if explains_at_once else lambda _: None)

    def _found(self, violation: Violation) -> None:
        self.screen.say(text_report.format_found(violation), error=True)

    def _tell(self, violation: Violation) -> None:
        if self._prints and violation.seed not in self._told:
            self._told.add(violation.seed)
            self.screen.say(self._formatter(violation) + "\n")

    def add(self, result: Result) -> None:
        self.results.append(result)
        for violation in result.violations:
            self._tell(violation)
        earlier = (each for each in self.results[:-1] if each.target == result.target)
        advice = {note for each in earlier for note in each.notes if note.startswith(_ADVICE)}
        if self._prints:
            summary = text_report.format_summary(result, advice)
            self.screen.say(summary + "\n" * bool(result.violations))


def _write(
    results: list[Result],
    outputs: Outputs,
    charts: Sequence[Chart] = (),
    designs: Sequence[Design] = (),
) -> None:
    if outputs.to_json:
        print(json.dumps(as_json(results), indent=2))
    if outputs.html or outputs.markdown:
        from crashtest.output.pages import render

        for path, as_text in ((outputs.html, render.html), (outputs.markdown, render.markdown)):
            if path:
                render.write(path, as_text(results, charts, designs))
    if outputs.lcov:
        outputs.lcov.parent.mkdir(parents=True, exist_ok=True)
        outputs.lcov.write_bytes(os.fsencode(coverage_report.lcov(results)))


@contextlib.contextmanager
def _written_if_cut_off(
    results: list[Result], outputs: Outputs, designs: Sequence[Design] = ()
) -> Iterator[None]:
    """An interrupt or an error must not lose what has been found."""
    try:
        yield
    except (KeyboardInterrupt, CannotTestError) as error:
        if isinstance(error, KeyboardInterrupt) or any(result.violations for result in results):
            _write(results, outputs, designs=designs)
        raise


def _finish(
    results: list[Result],
    outputs: Outputs,
    charts: Sequence[Chart] = (),
    designs: Sequence[Design] = (),
) -> int:
    _write(results, outputs, charts, designs)
    status = exit_status(results)
    if status == 2:
        raise CannotTestError(text_report.why_unchecked(results))
    return status


def run(
    targets: Sequence[str],
    faults: Sequence[str],
    properties: Sequence[str],
    options: Options,
    outputs: Outputs,
    compare: bool,
    costs: bool,
    prebuilt_workloads: int | None = None,
) -> int:
    from crashtest.commands.comparing import design_of, options_for
    from crashtest.search import saved_seeds
    from crashtest.search.runner import questions, run_target

    if costs and not (outputs.html or outputs.markdown):
        raise CannotTestError("--costs needs --html or --markdown. `crashtest bench` prints them")
    to_json = outputs.to_json
    manifests = [find_target(target) for target in targets or built_in_paths()]
    plans = [(manifest, questions(manifest, faults, properties, compare)) for manifest in manifests]
    if not (to_json or outputs.html):
        plans = [
            (manifest, [replace(one, verdicts_only=True) for one in asked])
            for manifest, asked in plans
        ]
    reporter = _Reporter(prints=not compare and not to_json)
    screen, results = reporter.screen, reporter.results
    designs: list[Design] = []
    needs_designs = compare and (outputs.html or outputs.markdown or prebuilt_workloads)
    with _written_if_cut_off(results, outputs, designs), screen.progress() as status:
        for manifest, asked in plans:
            seeds = saved_seeds.of_built_in(manifest) if compare else []
            try:
                bounds = options
                if needs_designs:
                    status(f"{manifest.name}: building")
                    designs.append(design_of(manifest))
                    bounds = options_for(designs[-1], options, prebuilt_workloads)
                for result in run_target(manifest, asked, bounds, reporter.listener(status), seeds):
                    reporter.add(result)
                warnings = text_report.format_warnings(results[-len(asked) :])
                if warnings and not compare and not to_json:
                    screen.say(warnings)
            except KeyboardInterrupt:
                if compare and not to_json:
                    _print_comparison(results)
                raise
            except UnavailableError as error:
                if targets:
                    raise
                screen.say(printable(f"skipped {error}"), error=True)
    if compare and not to_json:
        _print_comparison(results)
    if not to_json and (never_run := coverage_report.text(results)):
        screen.say(never_run)
    built = [
        manifest
        for manifest in manifests
        if any(result.target == manifest.name for result in results)
    ]
    with _written_if_cut_off(results, outputs, designs):
        charts = _measure_costs(built, screen) if costs else []
    return _finish(results, outputs, charts, designs)


def _measure_costs(manifests: list[Manifest], screen: Screen) -> list[Chart]:
    from crashtest.benchmarks.costs.measuring import measure

    with screen.progress() as status:
        return measure(manifests, _COSTS_EFFORT_SECONDS, status)


def _print_comparison(results: list[Result]) -> None:
    formatter = text_report.FailureFormatter()
    for result in results:
        for violation in result.violations:
            if violation.property in result.required:
                print(formatter(violation), end="\n\n")
    print_matrix(results)
    print("To see why a cell is broken: crashtest run TARGET --fault FAULT --property PROPERTY")


def replay(
    words: Sequence[str],
    target: "str | Program | None",
    keep: Path | None,
    gdb: bool,
    outputs: Outputs,
    ignored_options: Sequence[str] = (),
) -> int:
    from crashtest.building.build import build_target
    from crashtest.search import checkouts, replay, seed

    to_json = outputs.to_json
    if words == ("-",):
        words = [decode_text(sys.stdin.buffer.read(4 * seed.MAX_SEED_CHARACTERS + 8))]
    given = seed.decode("".join(words))
    if gdb:
        replay.require_debugger()
    screen = Screen()
    with screen.progress() as status:
        if target is None or isinstance(target, str):
            manifest = find_target(target) if target else checkouts.target_of(given)
            keep = keep and replay.prepare_keep(keep)
            status(f"{manifest.name}: replaying")
            build = build_target(manifest)
            result = replay.replay(build, given, keep)
        else:
            from crashtest.programs import runner

            keep = keep and replay.prepare_keep(keep)
            status(f"{target.name}: replaying")
            result = runner.replay(target, given, keep)
        result = result.with_clipped(clipping.of_replay(ignored_options))
    if not to_json:
        passed = "Only known failures remain." if result.violations else "It no longer fails."
        verdicts = [passed, "It still fails.", ""]
        screen.say(f"{text_report.format_result(result)}\n{verdicts[exit_status([result])]}")
    if keep:
        screen.say(printable(f"The image is in {keep}, as it was before recovery."), error=to_json)
    if gdb:
        replay.debug(
            build, replay.failing_seed(result, given), sys.stderr.fileno() if to_json else None
        )
    return _finish([result], outputs)


def execute(program: "Program", faults: Sequence[str], options: Options, outputs: Outputs) -> int:
    from crashtest.programs import runner

    reporter = _Reporter(prints=not outputs.to_json)
    with _written_if_cut_off(reporter.results, outputs), reporter.screen.progress() as status:
        for result in runner.run(program, faults, options, reporter.listener(status, False)):
            reporter.add(result)
    return _finish(reporter.results, outputs)


def mutate(target: str, faults: Sequence[str], options: Options, to_json: bool) -> int:
    from crashtest.search.mutation import CAUGHT, BrokenAlreadyError, mutants, mutation_questions

    manifest = find_target(target)
    screen = Screen()
    asked = mutation_questions(manifest, faults)
    notes = (note for one in asked for note in clipping.of_search(manifest, one.fault, options))
    for note in dict.fromkeys(notes):
        screen.say(note, error=True)
    found = []
    try:
        with screen.progress() as status:
            for mutant in mutants(manifest, faults, options, status):
                found.append(mutant)
                if not to_json:
                    screen.say(text_report.format_mutant(mutant))
    except BrokenAlreadyError as error:
        print(text_report.format_result(error.result), file=sys.stderr)
        print("crashtest: mutation needs a target that passes as it is.", file=sys.stderr)
        return 1
    if to_json:
        listed = [mutant.as_json() for mutant in found]
        print(json.dumps({"format": JSON_FORMAT, "mutants": listed}, indent=2))
    else:
        counts = Counter({CAUGHT: 0, **Counter(mutant.verdict for mutant in found)})
        print(", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    return 0


def _promise_text(promised: tuple[str, ...]) -> str:
    missing = [name for name in PROPERTIES if name not in promised]
    if len(missing) <= 1:
        return f"all but {missing[0]}" if missing else "all"
    return ", ".join(promised)


def list_targets() -> int:
    rows = []
    for name in built_in_paths():
        manifest = find_target(name)
        faults: dict[str, list[str]] = {}
        for fault, promised in manifest.promises.items():
            faults.setdefault(_promise_text(promised), []).append(fault)
        promises = "; ".join(f"{', '.join(names)}: {text}" for text, names in faults.items())
        needs = f" Needs: {manifest.install_hint}" if manifest.install_hint else ""
        rows.append([name, str(manifest.threads), promises, manifest.description + needs])
    print_table(["target", "threads", "promises", "design"], rows, right=1)
    return 0
