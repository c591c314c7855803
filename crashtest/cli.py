"""Defines the `crashtest` command line, and turns errors into messages and exit statuses.

The work is done in commands/. Each command imports its module only when it runs, so that --help
stays quick. The docstrings of the commands are their help text.
"""

import gc
import io
import os
import re
import shlex
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from crashtest.base import interrupts, machine
from crashtest.base.errors import CannotTestError, printable
from crashtest.base.vocabulary import FAULTS, PERIODS, PROPERTIES
from crashtest.config.manifest import MAX_THREADS
from crashtest.config.options import (
    DEFAULT_CRASHES,
    DEFAULT_FAILURES,
    DEFAULT_SECONDS,
    DEFAULT_STEPS,
    DEFAULT_WORKLOADS,
    Options,
)

Command = Callable[..., int]

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # with Python's 700, collecting slows down the imports
_CANNOT_TEST = 2
_BENCH_SECONDS = 2.0
_WITHOUT_WORKERS = ("cc", "init", "list")
_json_option = click.option("--json", "to_json", is_flag=True, help="Print only JSON.")


def _page_options(command: Command) -> Command:
    markdown = click.option(
        "--markdown", type=Path, metavar="FILE", help="Also write Markdown, for a CI summary."
    )
    html = click.option(
        "--html", type=Path, metavar="FILE", help="Also write one self-contained page."
    )
    return html(markdown(command))


def _parse_shard(context: click.Context, parameter: click.Parameter, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match:
        raise click.BadParameter("expected I/N, such as 1/4")
    return int(match[1]), int(match[2])


def _given(names: Iterable[str]) -> frozenset[str]:
    """Those of the running command's parameters that the user gave."""
    source_of = click.get_current_context().get_parameter_source
    return frozenset(name for name in names if source_of(name) != ParameterSource.DEFAULT)


def _options(bounds: dict[str, Any]) -> Options:
    return Options(**bounds, given=_given(bounds))


def _bound_options(command: Command) -> Command:
    options = [
        click.option(
            "--seed", type=int, default=0, metavar="N", help="Chooses the workloads.  [default: 0]"
        ),
        click.option(
            "--workloads",
            type=int,
            metavar="N",
            help=f"At most this many.  [default: {DEFAULT_WORKLOADS}, unless --seconds is given]",
        ),
        click.option(
            "--steps",
            default=DEFAULT_STEPS,
            metavar="N",
            show_default=True,
            help="At most this many in a workload.",
        ),
        click.option(
            "--seconds",
            type=float,
            metavar="S",
            help="At most this long for each target and fault, without building and shrinking.  "
            f"[default: {DEFAULT_SECONDS:g}, unless --workloads is given]",
        ),
        click.option(
            "--jobs", type=int, metavar="N", help="Workers.  [default: one for each core]"
        ),
        click.option(
            "--shard",
            default="1/1",
            callback=_parse_shard,
            metavar="I/N",
            help="Run only share I of N of the workloads, from 1.",
        ),
        click.option(
            "--threads",
            default=MAX_THREADS,
            metavar="N",
            help="At most this many.  [default: as many as the manifest allows]",
        ),
        click.option(
            "--crashes",
            default=DEFAULT_CRASHES,
            metavar="N",
            show_default=True,
            help="Crashes in a row on one heap, in recovery too.",
        ),
        _json_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _run_options(command: Command) -> Command:
    command = click.option(
        "--crash-in",
        multiple=True,
        metavar="PHASE",
        help=f"Repeatable: {', '.join(PERIODS)}.  [default: all]",
    )(command)
    command = click.option(
        "--failures",
        default=DEFAULT_FAILURES,
        metavar="N",
        show_default=True,
        help="Go on until this many distinct ones are found for a target and fault.",
    )(command)
    command = click.option(
        "--corpus",
        type=Path,
        metavar="DIR",
        help="Keep workloads and failures, and go on from them.",
    )(command)
    command = click.option(
        "--lcov", type=Path, metavar="FILE", help="Also write the coverage, for other tools."
    )(command)
    command = click.option(
        "--coverage", is_flag=True, help="List the lines, flushes and fences that never ran."
    )(command)
    command = _bound_options(_page_options(command))
    command = click.option(
        "--property",
        "properties",
        multiple=True,
        metavar="P",
        help=f"Repeatable: {', '.join(PROPERTIES)}.",
    )(command)
    command = click.option(
        "--fault", "faults", multiple=True, metavar="F", help=f"Repeatable: {', '.join(FAULTS)}."
    )(command)
    return click.argument("targets", nargs=-1, metavar="[TARGET]...")(command)


class _CheckedCommand(click.Command):
    """Checks that this machine will do: after any --help, and before the command's imports."""

    def invoke(self, ctx: click.Context) -> Any:
        machine.require_supported()
        if self.name not in _WITHOUT_WORKERS:
            from crashtest.workers.resource_limits import room_for_workers

            ctx.with_resource(room_for_workers())  # the compiler and gdb need it too
        return super().invoke(ctx)


class _Commands(click.Group):
    command_class = _CheckedCommand


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="pytest-crashtest")
def cli() -> None:
    """Crash a persistent-memory allocator, and check how it recovers.

    A TARGET is a built-in name, a .toml manifest, or a folder that holds target.toml.

    Exit status: 0, every promise held; 1, one was broken; 2, could not test.
    """


def _run(compare: bool, arguments: dict[str, Any]) -> int:
    from crashtest.commands import target_commands

    chosen = [arguments.pop(name) for name in ("targets", "faults", "properties")]
    outputs = target_commands.Outputs(
        *(arguments.pop(name) for name in ("to_json", "html", "markdown", "lcov"))
    )
    arguments["coverage"] |= bool(outputs.lcov)
    costs = arguments.pop("costs", False)
    prebuilt = arguments.pop("prebuilt_workloads", None)
    return target_commands.run(
        chosen[0], chosen[1], chosen[2], _options(arguments), outputs, compare, costs, prebuilt
    )


@cli.command()
@_run_options
def run(**arguments: Any) -> int:
    """Check the targets' promises; with no TARGET, those of every built-in.

    A fault or property that is asked for counts as promised.
    """
    return _run(False, arguments)


@cli.command()
@_run_options
@click.option("--costs", is_flag=True, help="Also run the benchmarks of costs, for the page.")
@click.option(
    "--prebuilt-workloads",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Give each target that loads a library N workloads for each fault, however slow.",
)
def compare(**arguments: Any) -> int:
    """Check every property under every fault, promised or not, and print a table."""
    return _run(True, arguments)


@cli.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", nargs=-1, required=True, metavar="SEED")
@click.option("--target", metavar="TARGET", help="Replay on this target, not the seed's own.")
@click.option("--keep", type=Path, metavar="DIR", help="Copy the image, before recovery, to DIR.")
@click.option("--gdb", is_flag=True, help="Run the failing recovery in gdb, stopped at ct_open.")
@_json_option
@_page_options
def replay(to_json: bool, html: Path | None, markdown: Path | None, **arguments: Any) -> int:
    """Reproduce a violation. Exits with 1 if it still fails, and 0 if not.

    With - as the SEED, it is read from standard input.
    """
    from crashtest.commands import target_commands

    first = arguments["words"][0]  # later ones may be pieces of a seed that was pasted with spaces
    for word in arguments["words"]:
        if re.fullmatch("--[a-z-]{1,12}", word) or (word is first and re.fullmatch("-.+", word)):
            raise click.NoSuchOption(word, ctx=click.get_current_context())
    return target_commands.replay(
        **arguments, outputs=target_commands.Outputs(to_json, html, markdown)
    )


@cli.command()
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@click.option(
    "--only",
    type=click.Choice(["engine", "costs", "search", "programs"]),
    help="Measure just this.",
)
@click.option(
    "--seconds",
    type=float,
    metavar="S",
    help="Scales the effort; for search, cuts off each try.  [default: 2; for search, 60]",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="For search, the tries in each median.  [default: 10]",
)
@click.option("--threads", default=MAX_THREADS, metavar="N", help="As in run.")
@click.option(
    "--crashes", default=DEFAULT_CRASHES, metavar="N", show_default=True, help="As in run."
)
@_json_option
def bench(
    targets: tuple[str, ...], only: str | None, seeds: int | None, to_json: bool, **bounds: Any
) -> int:
    """Measure the engine's speed, and the targets' costs in write-backs, time and space.

    With no TARGET, the costs are those of every built-in. Exits with 2 if a benchmark fails.

    `--only search` instead times how soon planted bugs are found. A TARGET is then a built-in, the
    name of a bug, "deep" or "easy". `--only programs` times `crashtest exec`, and takes no TARGET.
    """
    from crashtest.commands import bench

    if only == "search":
        return bench.run_search(targets, Options(**bounds), seeds, to_json)
    if seeds:
        raise click.UsageError("--seeds goes with --only search")
    if bounds["seconds"] is None:
        bounds["seconds"] = _BENCH_SECONDS
    if only == "programs" and targets:
        raise click.UsageError("--only programs takes no TARGET")
    if only == "programs":
        return bench.run_programs(Options(**bounds).seconds or _BENCH_SECONDS, to_json)
    return bench.run(targets, Options(**bounds), to_json, only)


@cli.command()
@click.argument("target")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="F",
    help="Repeatable.  [default: those that lose power and have a promise]",
)
@_bound_options
def mutate(target: str, faults: tuple[str, ...], to_json: bool, **bounds: Any) -> int:
    """Drop each flush and each fence of TARGET in turn, and see whether that is caught.

    A survivor is a hole in the test, or an instruction that can go. The bounds are for each.
    """
    from crashtest.commands import target_commands

    return target_commands.mutate(target, faults, _options(bounds), to_json)


@cli.command("exec", context_settings={"allow_interspersed_args": False})
@click.argument("arguments", nargs=-1, required=True, metavar="-- PROGRAM ARGS...")
@click.option(
    "--check", "checker", required=True, metavar="COMMAND", help="Must exit with 0 on every image."
)
@click.option("--setup", metavar="COMMAND", help="Prepares the directory; no crash falls in it.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="F",
    help="Repeatable: kill, evict, tear, page, disk.  "
    "[default: kill and disk; for persistent memory, kill and evict]",
)
@click.option("--seed", default=0, metavar="N", help="Chooses the samples.  [default: 0]")
@click.option("--workloads", type=int, metavar="N", help="At most this many rounds for each fault.")
@click.option("--seconds", type=float, metavar="S", help="At most this long for each fault.")
@click.option("--jobs", type=int, metavar="N", help="Workers.  [default: one for each core]")
@click.option(
    "--crashes",
    type=click.IntRange(1, 8),
    metavar="N",
    help="With 2, crash the checker's recovery too.  [default: 1]",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0.05, 3600),
    default=10.0,
    metavar="S",
    help="For one run of a command.  [default: 10]",
)
@click.option("--replay", metavar="SEED", help="Reproduce a violation of these commands.")
@click.option("--keep", type=Path, metavar="DIR", help="With --replay: copy the image to DIR.")
@_json_option
@_page_options
def exec_program(**given: Any) -> int:
    """Crash a whole program, and run a checker on what it leaves.

    In ARGS and in each COMMAND, {dir} stands for the directory whose files are tested. So does
    $CRASHTEST_DIR. Each COMMAND is for the shell.
    """
    from crashtest.commands import target_commands
    from crashtest.programs.program import Program

    program = Program(*(given.pop(name) for name in ("arguments", "checker", "setup", "timeout")))
    outputs = target_commands.Outputs(
        *(given.pop(name) for name in ("to_json", "html", "markdown"))
    )
    faults, seed, keep = (given.pop(name) for name in ("faults", "replay", "keep"))
    if keep and not seed:
        raise click.UsageError("--keep goes with --replay")
    if seed:
        ignored = [f"--{name}" for name in _given(given)] + ["--fault"] * bool(faults)
        return target_commands.replay([seed], program, keep, False, outputs, ignored)
    options = _options({**given, "crashes": given["crashes"] or 1})
    return target_commands.execute(program, faults, options, outputs)


@cli.command("list")
def list_targets() -> int:
    """List the built-in targets and their promises."""
    from crashtest.commands import target_commands

    return target_commands.list_targets()


@cli.command()
@click.argument("directory", type=Path, metavar="DIR")
def init(directory: Path) -> int:
    """Write a small working allocator, its manifest and a pytest file to DIR."""
    from crashtest.commands.init_project import write_project

    names = ", ".join(write_project(directory))
    word = shlex.quote(f"./{directory}" if len(directory.parts) == 1 else str(directory))
    print(printable(f"Wrote {names}. Now try:\n  crashtest run {word}\n  pytest -m crash {word}"))
    return 0


@cli.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="ARGS...")
def cc(arguments: tuple[str, ...]) -> int:
    """Call the compiler with -g and crashtest's headers, as in CC="crashtest cc" make.

    The real compiler is $CRASHTEST_CC, or else gcc.
    """
    from crashtest.commands import cc

    return cc.main(arguments)


def _status() -> int:
    arguments = sys.argv[1:]
    if arguments[:1] == ["cc"] and arguments[1:] not in (["--help"], ["-h"]):
        arguments.insert(1, "--")  # the compiler's flags are not ours
    try:
        interrupts.bound_the_clean_up()
        with interrupts.never_dropped():
            return int(cli.main(arguments, prog_name="crashtest", standalone_mode=False) or 0)
    except click.ClickException as error:
        shown = io.StringIO()
        error.show(shown)
        print(printable(shown.getvalue()), end="", file=sys.stderr)
    except SystemExit as error:  # click and rich exit with 1 when the reader has gone
        return 128 + signal.SIGPIPE if error.code == 1 else _CANNOT_TEST if error.code else 0
    except (click.Abort, KeyboardInterrupt):
        print("Interrupted.", file=sys.stderr)
        interrupts.leave()
    except CannotTestError as error:
        print(printable(f"crashtest: {error}"), file=sys.stderr)
    except OSError as error:
        print(
            printable(f"crashtest: {error.filename or 'error'}: {error.strerror}"), file=sys.stderr
        )
    except Exception as error:  # a traceback would exit with 1, which means a broken promise
        if os.environ.get("CRASHTEST_DEBUG"):
            raise
        message = f"crashtest: internal error, {error!r}. Set CRASHTEST_DEBUG=1 to see where."
        print(printable(message), file=sys.stderr)
    return _CANNOT_TEST


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the shell
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    status = _status()
    gc.freeze()  # or Python would look through every object for garbage as it exits
    sys.exit(status)
