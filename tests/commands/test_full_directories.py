"""A directory of crashtest's that runs full is named, and no target is blamed for it.

Each test mounts a small file system in a namespace of its own, which ends with the command.
"""

import subprocess

import pytest
from support.command import COMMAND, TINY, crashtest, write_slots

UNSHARE = ("unshare", "--map-root-user", "--mount")
RUN = ("run", ".", *TINY)
EXEC = ("exec", "--jobs=1", "--fault=disk")
OPENED = "    close(file);\n"
LARGE = 'snprintf(path, sizeof path, "%s/large", dir); file = open(path, O_RDWR | O_CREAT, 0600);'
# Each but the first clears up after itself, so that there is room again when the reply comes.
GREEDY = {
    "stores": f"""{LARGE} (void)!ftruncate(file, 1 << 21);
        char *large = mmap(NULL, 1 << 21, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        for (int at = 0; at < 1 << 21; at += 4096) large[at] = 1;""",
    "writes": f"""{LARGE} static char zeros[1 << 21];
        if (write(file, zeros, sizeof zeros) < 1 << 21) return ftruncate(file, 0) - 1;""",
    "files": """for (int count = 0; count < 99; count++) {
        snprintf(path, sizeof path, "%s/%d", dir, count);
        if (close(open(path, O_RDWR | O_CREAT, 0600))) return -1; }""",
}


@pytest.fixture
def refusal(tmp_path):
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("needs user namespaces")
    small = tmp_path / "small"
    small.mkdir()

    def refusal(variable, limits, *arguments):
        script = f'mount -t tmpfs -o {limits} none "${variable}" && exec "$@"'
        command = (*UNSHARE, "sh", "-c", script, "sh", *COMMAND)
        done = crashtest(*arguments, cwd=tmp_path, env={variable: str(small)}, command=command)
        assert (done.returncode, done.stdout) == (2, ""), done.stdout + done.stderr
        assert f"directory {small} is full" in done.stderr and variable in done.stderr

    return refusal


@pytest.mark.parametrize("limits", ["size=16k", "nr_inodes=4"])
def test_a_scratch_directory_that_is_full_from_the_start(limits, refusal, tmp_path):
    write_slots(tmp_path)
    refusal("CRASHTEST_SCRATCH", limits, *RUN)


@pytest.mark.parametrize("way", GREEDY)
def test_one_that_a_target_fills(way, refusal, tmp_path):
    write_slots(tmp_path, {OPENED: f"{OPENED}{GREEDY[way]}\n"})
    refusal("CRASHTEST_SCRATCH", "size=1m,nr_inodes=64", *RUN)


FILLS = "head -c 2M /dev/zero > {dir}/large || { rm {dir}/large; exit 1; }"


@pytest.mark.parametrize(
    ("program", "checker"),
    [(FILLS, "true"), ("echo > {dir}/file", f"test -e {{dir}}/file || {FILLS}")],
)
def test_one_that_a_program_or_its_checker_fills_for_a_moment(program, checker, refusal):
    refusal("CRASHTEST_SCRATCH", "size=1m", *EXEC, "--check", checker, "--", "sh", "-c", program)


@pytest.mark.parametrize("limits", ["size=48k", "nr_inodes=6"])
def test_a_full_cache(limits, refusal, tmp_path):
    write_slots(tmp_path)
    refusal("CRASHTEST_CACHE", limits, *RUN)
