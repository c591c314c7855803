"""The code that is tested is the code that ships: its instructions count, and not its source."""

import pytest
from support.command import crashtest
from support.forms import COMPILERS, FOREIGN, X86_ONLY, check, line_marked, processor_has
from support.verdict_subjects import subject

from crashtest.building.compiler import find_compiler, run_tool

pytestmark = X86_ONLY
FLAGS = ("-D_GNU_SOURCE", "-mtune=intel", "-fno-strict-aliasing")
FAULT_OF = {
    "swapped": "kill",
    "deleted": "kill",
    "packed": "kill",
    "pair": "kill",
    "wide-atomic": "kill",
    "published": "evict",
    "streamed": "evict",
}
SOURCE = """\
#include "forced.h"
int store(int *word) {
    int unused;
    *word = FORCED;
    return word[1];
}
"""


def shipped(way, *flags, **env):
    settings = {"compiler": "gcc", "cflags": (*FLAGS, *flags), "libs": ("pmem", "atomic")}
    return subject(FOREIGN / "shipped.c", way, env, **settings)


def assert_holds(manifest, fault):
    result = check(manifest, fault=fault)
    assert result.properties == {"recovers": "held"} and result.exhaustive


@pytest.mark.parametrize("way", FAULT_OF)
def test_the_instructions_decide(way):
    if way == "wide-atomic" and not processor_has("cx16"):
        pytest.skip("this processor lacks cx16")
    (violation,) = check(shipped(way), fault=FAULT_OF[way]).violations
    assert "ct_open returned 1" in violation.cause
    assert_holds(shipped(way, MENDED="1"), FAULT_OF[way])


def test_a_kill_between_swapped_stores_is_told_by_their_lines():
    (violation,) = check(shipped("swapped"), fault="kill").violations
    assert line_marked("swapped", "shipped.c") in {row.site for row in violation.stores}


def test_the_manifests_own_level_counts():
    assert_holds(shipped("swapped", "-O0"), "kill")
    assert_holds(shipped("deleted", "-O0"), "kill")


@pytest.mark.parametrize("source", ["heap.c", "heap.cpp"])
@pytest.mark.parametrize("compiler", COMPILERS)
def test_cc_makes_the_compilers_own_code(compiler, source, tmp_path):
    (tmp_path / source).write_text(SOURCE)
    (tmp_path / "forced.h").write_text("enum { FORCED = 1 };\n")
    flags = ("-O2", "-Wall", "-fPIC", "-c", source)
    done = crashtest("cc", "-MMD", *flags, cwd=tmp_path, env={"CRASHTEST_CC": compiler})
    assert done.returncode == 0, done.stderr
    (warning,) = (line for line in done.stderr.splitlines() if "warning:" in line)
    assert warning.startswith(f"{source}:3:9:") and "unused" in warning
    assert (tmp_path / "heap.d").read_text().split() == ["heap.o:", source, "forced.h"]
    run_tool([*find_compiler(compiler).command, *flags, "-o", "plain.o"], tmp_path)
    for name in ("heap", "plain"):
        run_tool(["objcopy", "-Obinary", "-j.text", f"{name}.o", name], tmp_path)
    assert (tmp_path / "heap").read_bytes() == (tmp_path / "plain").read_bytes() != b""
