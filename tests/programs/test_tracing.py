"""What the tracer sees of programs that write in odd ways, and what it refuses by name."""

import itertools
import os
import subprocess
from pathlib import Path

import psutil
import pytest
from support.command import COMMAND, crashtest

from crashtest.base.errors import CannotTestError
from crashtest.programs import story
from crashtest.programs.files import read_image
from crashtest.programs.model import State
from crashtest.programs.program import Program
from crashtest.programs.workbench import Workbench

SOURCE = Path(__file__).parents[1] / "subjects" / "kinds" / "odd_writes.c"


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    program = tmp_path_factory.mktemp("odd") / "odd"
    subprocess.run(["gcc", "-g", "-static", "-pthread", SOURCE, "-o", program], check=True)
    return str(program)


def record(*arguments, setup=None):
    """Recording itself checks that the operations add up to the files that are left."""
    with Workbench(Program(arguments, "true", setup), 1) as bench:
        return bench.record(bench.set_up())


def steps_of(recording):
    steps = itertools.groupby(recording.operations, lambda operation: operation.step)
    return [story.describe(list(parts)).partition(", by ")[0] for _, parts in steps]


SEEN = {
    "copies": """create a; create b; write a, 4 bytes at 0; sendfile b, 2 bytes at 0;
        copy_file_range b, 1 byte at 10; write a, 1 byte at 4; fallocate a, 2 bytes at 1;
        write b, 1 byte at 2; O_SYNC b, bytes 2 to 3""",
    "names": """create (a file with no name); mkdir d; link a; symlink link -> d/b; create d/b;
        write d/b, 1 byte at 0; rename a to d/b; chmod a 400; rename d to e; remove e/b""",
    "syncs": """create a; write a, 1 byte at 0; O_SYNC a, bytes 0 to 1; fdatasync a; fsync {dir};
        syncfs""",
    "stores": """create m; truncate m to 12,288 bytes; store m, 1 byte at 0; store m, 1 byte at 0;
        store m, 8 bytes at 4,092; store m, 4,000 bytes at 4,192; store m, 96 bytes at 8,192;
        msync m, bytes 4,096 to 8,192""",
    "kernel-stores": """create m; truncate m to 8,192 bytes; many stores to m; many stores to m;
        store m, 1 byte at 0""",
    "protections": """create m; truncate m to 4,096 bytes; store m, 1 byte at 1;
        truncate m to 8,192 bytes; store m, 1 byte at 4,097; store m, 1 byte at 2""",
    "exec-in-thread": "create a; write a, 1 byte at 0",
}


@pytest.mark.parametrize("way", SEEN)
def test_each_operation_of_a_static_program_is_seen(odd, way):
    expected = [step.strip() for step in SEEN[way].split(";")]
    assert steps_of(record(odd, way, "{dir}")) == expected


def test_a_trapped_store_has_its_source_line(odd):
    line = SOURCE.read_text().splitlines().index("    mapped[0] = 0;") + 1
    store = record(odd, "stores", "{dir}").operations[3]
    assert story.describe([store]).endswith(f"by odd_writes.c:{line} in stores()")


def test_a_crash_can_fall_inside_a_string_instruction(odd):
    recording = record(odd, "stores", "{dir}")
    state, filled = State(recording, "kill"), set()
    for point in range(3, len(recording.operations)):
        pages = state.advance(point).image().nodes[b"m"].content.pages
        filled.add(pages.get(1, b"").count(7))
    assert filled == {0, 8, 2000, 3992, 4000} and recording.has_uncut_writes


def test_threads_and_signals_lose_no_store_and_show_no_state_that_never_was(odd):
    recording = record(odd, "storm", "{dir}")
    state, counts = State(recording, "kill"), []
    for point, operation in enumerate(recording.operations[2:], 3):
        page = state.advance(point).image().nodes[b"m"].content.pages.get(0, b"")
        counts += [int.from_bytes(page[:8], "little")] * operation.is_steady
    assert counts == sorted(counts) and counts[-1] == 6000 and set(range(1, 500)) <= set(counts)
    assert recording.has_untrapped_stores


def test_io_uring_is_made_unavailable_and_named(odd):
    assert record(odd, "ring", "{dir}").denied == {"io_uring"}
    with pytest.raises(CannotTestError, match="lacks io_uring"):
        record(odd, "ring", "{dir}", "insists")


@pytest.mark.parametrize(
    ("way", "limit"), [("flood", "limit of 256 MiB"), ("many-files", "limit of 20000 files")]
)
def test_a_limit_is_named(odd, way, limit):
    with pytest.raises(CannotTestError, match=limit):
        record(odd, way, "{dir}")


def test_a_file_from_outside_is_refused():
    with pytest.raises(CannotTestError, match=r'"a" into \{dir\} from outside'):
        record("sh", "-c", "echo > {dir}/../a; mv {dir}/../a {dir}")


def test_a_change_by_a_process_that_is_not_traced_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    server = f'read path < {tmp_path}/pipe; echo > "$path"; echo > {tmp_path}/pipe'
    client = f"echo {{dir}}/a > {tmp_path}/pipe; read done < {tmp_path}/pipe"
    with (
        subprocess.Popen(["sh", "-c", server]),
        pytest.raises(CannotTestError, match='"a" changed'),
    ):
        record("sh", "-c", client)


def test_no_process_outlives_its_command_even_in_another_session(tmp_path):
    def daemon(name):
        script = f"echo $$ > {tmp_path}/{name}; exec sleep 1000"
        return f"(setsid sh -c '{script}' &); until test -s {tmp_path}/{name}; do :; done"

    program = Program(("sh", "-c", daemon("program")), daemon("checker"), daemon("setup"))
    with Workbench(program, 1) as bench:
        bench.check(bench.record(bench.set_up()).start)
        for name in ("setup", "program", "checker"):
            assert not psutil.pid_exists(int((tmp_path / name).read_text()))


def test_an_image_keeps_links_modes_and_holes():
    setup = "cd {dir}; mkdir d; echo x > d/a; ln d/a b; ln -s d/a c; chmod 500 d; truncate -s 1T h"
    with Workbench(Program(("true",), "true", setup), 1) as bench:
        image = bench.set_up()
        assert bench.check(image).ending.is_success
        assert read_image(bench.directory).shape() == image.shape()
        assert (bench.directory / "b").samefile(bench.directory / "d/a")
        assert os.readlink(bench.directory / "c") == "d/a"
        assert (bench.directory / "d").stat().st_mode & 0o777 == 0o500


def test_without_ptrace_it_says_what_to_allow_and_can_still_kill(odd, tmp_path):
    command = (odd, "without-ptrace", ".", *COMMAND)
    program = ("--jobs=1", "--workloads=1", "--check=true", "--", "sh", "-c", "echo > {dir}/a")
    refused = crashtest("exec", "--fault=disk", *program, cwd=tmp_path, command=command)
    assert (refused.returncode, "--cap-add=SYS_PTRACE" in refused.stderr) == (2, True)
    killed = crashtest("exec", "--fault=kill", *program, cwd=tmp_path, command=command)
    assert (killed.returncode, "Only real kills were made" in killed.stdout) == (0, True)
