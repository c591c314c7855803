"""`crashtest exec`, on the programs in subjects/kinds/ and on the gawk example."""

import functools
import re
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from support.command import COMMAND, TIMEOUT_SECONDS, crashtest, results_of, user_environment

from crashtest.base.directories import TARGETS

SOURCES = Path(__file__).resolve().parents[1] / "subjects" / "kinds"
EXAMPLE = SOURCES.parents[2] / "examples" / "gawk"
OLD_OR_NEW = "grep -qx -e old -e 'the new contents' {dir}/file"
WRITES = ("--", "sh", "-c", "echo text > {dir}/file")


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    @functools.cache
    def build(source, *flags, compiler=("gcc",)):
        if "-lpmem" in flags and not Path("/usr/include/libpmem.h").exists():
            pytest.skip("needs libpmem-dev")
        program = tmp_path_factory.mktemp("programs") / source
        words = ["-g", f"-I{TARGETS / 'common'}", SOURCES / f"{source}.c", *flags, "-o", program]
        subprocess.run([*compiler, *words], check=True, cwd=SOURCES.parents[2])
        return program

    return build


def execute(*arguments, cwd, rounds=1):
    return crashtest("exec", "--jobs", 1, "--workloads", rounds, *arguments, cwd=cwd)


def on_list(program):
    return ("--check", f"{program} check {{dir}}/list", "--", program, "add", "{dir}/list")


def on_file(program):
    return ("--setup", "echo old > {dir}/file", "--check", OLD_OR_NEW, "--", program, "{dir}/file")


def verdicts(done, status):
    return {one["fault"]: one["properties"]["recovers"] for one in results_of(done, status)}


def replay(done, *options, cwd):
    """Run the command that a report prints."""
    assert done.returncode == 1, done.stdout + done.stderr
    words = shlex.split(re.search(r"Replay  crashtest (.*)", done.stdout)[1])
    return crashtest(words[0], *options, *words[1:], cwd=cwd)


def test_missing_flush_in_a_libpmem_list_is_caught_and_replays_until_it_is_fixed(build, tmp_path):
    shutil.copy(build("list", "-DFORGETFUL", "-lpmem"), tmp_path)
    done = execute(*on_list("./list"), cwd=tmp_path)
    assert "ok      list under kill" in done.stdout
    assert '"recovers" is broken under evict' in done.stdout
    assert re.search(r"Lost +list\.c:\d+ .*never written back", done.stdout)
    assert re.search(r"Output +node \d is linked but empty", done.stdout)

    again = replay(done, "--keep", "image", cwd=tmp_path)
    assert (again.returncode, "afresh" in again.stdout) == (1, False)
    assert subprocess.run(["./list", "check", "image/list"], cwd=tmp_path).returncode == 1

    shutil.copy(build("list", "-lpmem"), tmp_path)
    assert replay(done, cwd=tmp_path).returncode == 0


def test_fixed_libpmem_list_passes(build, tmp_path):
    faults = ("kill", "evict", "tear", "page")
    options = [f"--fault={fault}" for fault in faults]
    done = execute("--json", *options, *on_list(build("list", "-lpmem")), cwd=tmp_path)
    assert verdicts(done, 0) == dict.fromkeys(faults, "held")


def test_a_program_that_flushes_needs_the_minimum_too(build, tmp_path):
    command = ("--", build("list", "-lpmem"), "add", "{dir}/list")
    bounds = ("--fault=evict", "--seconds=0.5", "--check", "sleep 0.2")
    done = execute("--json", *bounds, *command, cwd=tmp_path)
    assert verdicts(done, 2) == {"evict": "unchecked"} and "Raise --seconds" in done.stdout


def test_own_flushes_are_seen_in_a_plain_build_and_in_one_by_crashtest_cc(build, tmp_path):
    sound = build("list", "-DBY_HAND")
    done = execute("--json", *on_list(sound), cwd=tmp_path)
    assert verdicts(done, 0) == {"kill": "held", "evict": "held"}
    forgetful = build("list", "-DBY_HAND", "-DFORGETFUL", compiler=(*COMMAND, "cc"))
    done = execute("--json", "--fault=evict", *on_list(forgetful), cwd=tmp_path)
    (violation,) = results_of(done, 1)[0]["violations"]
    lines = (SOURCES / "list.c").read_text().splitlines()
    assert violation["lost"] == [
        f"list.c:{lines.index('        nodes[index].value = 7 * index;') + 1}"
    ]


def test_a_program_that_syncs_its_mapping_and_writes_other_files_gets_disk_too(tmp_path):
    source = """#include <fcntl.h>
        #include <libpmem.h>
        #include <unistd.h>
        int main(int count, char **paths) {
            char *start = pmem_map_file(paths[1], 4096, PMEM_FILE_CREATE, 0600, NULL, NULL);
            *start = 1;
            return pmem_msync(start, 1) || write(creat(paths[2], 0600), "1", 1) != 1;
        }"""
    compiler = ["gcc", "-xc", "-", "-o", tmp_path / "both", "-lpmem"]
    subprocess.run(compiler, input=source.encode(), check=True)
    done = execute("--json", "--check", "true", "--", "./both", "{dir}/a", "{dir}/b", cwd=tmp_path)
    assert list(verdicts(done, 0)) == ["kill", "evict", "disk"]


def test_a_default_fault_that_cannot_be_tested_is_no_pass(build, tmp_path):
    done = execute("--json", *on_list(build("list", "-DBY_HAND", "-static")), cwd=tmp_path)
    assert verdicts(done, 2) == {"kill": "held", "evict": "unchecked"}
    assert "statically" in done.stdout


def test_flushes_that_cannot_be_seen_fail_a_test_and_do_not_skip_it(build, crash):
    command = [build("list", "-DBY_HAND", "-static"), "add", "{dir}/list"]
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="statically") as end:
        crash.exec(command, check="true", fault="evict", jobs=1)
    assert end.type is pytest.fail.Exception


def test_a_checker_that_needs_output_gets_no_pass_where_none_is_recorded(build, tmp_path):
    program = (build("list", "-lpmem"), "add", "{dir}/list")
    check = '--check=cat "$CRASHTEST_OUTPUT"'
    done = execute("--json", "--fault=evict", check, "--", *program, cwd=tmp_path)
    assert verdicts(done, 2) == {"evict": "unchecked"} and "along with flushes" in done.stdout


def test_a_program_that_is_only_linked_with_libpmem_gets_disk(build, tmp_path):
    program = build("replace", "-Wl,--no-as-needed", "-lpmem")
    assert list(verdicts(execute("--json", *on_file(program), cwd=tmp_path), 0)) == ["kill", "disk"]


@pytest.mark.parametrize(("source", "flags"), [("list", ["-DBY_MSYNC"]), ("replace", [])])
def test_missing_sync_is_caught_under_page(source, flags, build, tmp_path):
    arguments = on_list if source == "list" else on_file
    done = execute("--json", "--fault=page", *arguments(build(source, *flags)), cwd=tmp_path)
    assert verdicts(done, 0) == {"page": "held"}
    done = execute("--fault=page", *arguments(build(source, *flags, "-DFORGETFUL")), cwd=tmp_path)
    assert (done.returncode, "never synced" in done.stdout) == (1, True)


def test_kill_of_a_static_program_keeps_its_image(build, tmp_path):
    program = build("replace", "-static", "-DIN_PLACE")
    done = execute("--fault=kill", *on_file(program), cwd=tmp_path, rounds=50)
    assert replay(done, "--keep", "image", cwd=tmp_path).returncode == 1
    assert (tmp_path / "image" / "file").read_text() in ("", "the new")


def test_static_program_that_renames_passes(build, tmp_path):
    done = execute("--json", *on_file(build("replace", "-static")), cwd=tmp_path)
    assert verdicts(done, 0) == {"kill": "held", "disk": "held"}
    assert re.search(r"[1-9]\d* real kills", done.stdout)


def test_no_crash_falls_in_the_setup(tmp_path):
    setup = 'echo one > {dir}/a; mkdir {dir}/sub; echo two > "$CRASHTEST_DIR/sub/b"'
    check = "grep -q one {dir}/a && grep -q two {dir}/sub/b"
    done = execute("--json", "--setup", setup, "--check", check, *WRITES, cwd=tmp_path)
    assert verdicts(done, 0) == {"kill": "held", "disk": "held"}


FAILS = "echo its own words; exit 3"
HANGS = "echo its own words; sleep 1000"
REFUSALS = {
    "program fails": (("--check=true", "--", "sh", "-c", FAILS), "program exited with status 3"),
    "program hangs": (("--check=true", "--", "sh", "-c", HANGS), "program did not end in 0.2 s"),
    "program is missing": (("--check=true", "--", "./absent"), "there is no program ./absent"),
    "program is idle": (("--check=true", "--", "true"), "changed nothing in {dir}"),
    "setup fails": (("--check=true", "--setup", FAILS, *WRITES), "setup command exited with"),
    "setup hangs": (("--check=true", "--setup", HANGS, *WRITES), "setup command did not end"),
    "setup is missing": (("--check=true", "--setup=./absent", *WRITES), "./absent: not found"),
    "checker fails": (("--check", FAILS, *WRITES), "checker exited with status 3 with no crash"),
    "checker hangs": (("--check", HANGS, *WRITES), "checker did not end in 0.2 s"),
    "checker is missing": (("--check=./absent", *WRITES), "the checker cannot be run"),
    "checker is empty": (("--check= ", *WRITES), "--check needs a command"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_command_that_does_not_work_gives_exit_2_and_its_words(case, tmp_path):
    arguments, words = REFUSALS[case]
    done = execute(*["--timeout=0.2"] * (HANGS in arguments), *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
    assert ("its own words" in done.stderr) == (FAILS in arguments or HANGS in arguments)


def test_arguments_stay_text_also_in_the_replay_command(tmp_path):
    texts = ["two words", "it's", '"quoted"', "$(touch expanded)", "; *", "--check", "é", ""]
    script = 'printf "%s\\n" "$@" > seen; echo text > "$0"'
    check = "test ! -e {dir}/file || grep -q 'text' \"{dir}/file\""
    program = ("sh", "-c", script, "{dir}/file", *texts)
    done = execute("--fault=page", "--timeout=20", "--check", check, "--", *program, cwd=tmp_path)
    assert "--timeout 20 " in done.stdout
    assert (tmp_path / "seen").read_text().splitlines() == texts
    (tmp_path / "seen").unlink()
    assert replay(done, cwd=tmp_path).returncode == 1
    assert (tmp_path / "seen").read_text().splitlines() == texts
    assert not (tmp_path / "expanded").exists()

    seed = re.search(r"ct1-\S+", done.stdout)[0]
    alone = crashtest("replay", seed, cwd=tmp_path)
    assert (alone.returncode, "holds no command" in alone.stderr) == (2, True)


def test_interrupt_leaves_no_process_or_file(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    script = "echo text > {dir}/file; sleep 1000 & touch started; wait"
    process = subprocess.Popen(
        [*COMMAND, "exec", "--jobs=1", "--timeout=1000", "--check=true", "--", "sh", "-c", script],
        cwd=tmp_path,
        env=user_environment(CRASHTEST_SCRATCH=str(scratch)),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not (tmp_path / "started").exists():
            assert process.poll() is None
            time.sleep(0.02)
        descendants = psutil.Process(process.pid).children(recursive=True)
        assert len(descendants) >= 3
        assert any(scratch.iterdir())
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT_SECONDS) == 128 + signal.SIGINT
    finally:
        process.kill()
    assert not [one for one in descendants if one.is_running()]
    assert not any(scratch.iterdir())


def example_commands():
    """The commands of the example's README, without their first two words."""
    text = (EXAMPLE / "README.md").read_text().replace("\\\n", "")
    return [shlex.split(line) for line in re.findall(r"^crashtest exec (.*)", text, re.MULTILINE)]


@pytest.mark.skipif(not shutil.which("gawk"), reason="needs gawk")
def test_example_of_gawk_does_as_its_readme_says():
    bare, backed_up = example_commands()
    done = execute(*bare, cwd=EXAMPLE, rounds=50)
    assert done.returncode == 1
    assert 'gawk: "recovers" is broken under kill' in done.stdout
    assert re.search(r"was counted \d+ times|cannot allocate", done.stdout)
    assert verdicts(execute("--json", *backed_up, cwd=EXAMPLE), 0) == {"kill": "held"}


# Printed by the first release, for replace.c built with the flag.
RELEASED_SEEDS = {
    "-DIN_PLACE": "ct1-JXUgCmNgZGBkZBBIsTBITUszNzZJtTSwNEkyZGRgYGTiZGBgAAA",
    "-DFORGETFUL": "ct1-GeyXtmNgYWBk3DXz4nx2BkYGIJOfgZGTAQA",
}


@pytest.mark.parametrize("flag", RELEASED_SEEDS)
def test_a_seed_of_the_first_release_still_fails(flag, build):
    arguments = ("--json", "--replay", RELEASED_SEEDS[flag], *on_file(build("replace", flag)))
    done = crashtest("exec", *arguments, cwd=SOURCES.parents[1] / "stored" / "program")
    assert list(verdicts(done, 1).values()) == ["broken"]
