"""What a sleeping operation is charged, from made-up accounts of the kernel's."""

import subprocess

from crashtest.benchmarks.costs.harness import FLAGS, SOURCES

PROGRAM = """\
#include <stdio.h>
#include "stopwatch.h"

int main(void) {
    struct costs_account before = {0};
    struct costs_account cases[] = {
        {.now_ns = 100, .running_ns = 10, .queued_ns = 60},
        {.now_ns = 100, .sleeps = 1, .running_ns = 10, .others_running_ns = 90},
        {.now_ns = 100, .sleeps = 1, .running_ns = 10, .queued_ns = 60},
        {.now_ns = 100, .sleeps = 1, .others_running_ns = 20, .others_queued_ns = 70},
        {.now_ns = 100, .sleeps = 1, .others_running_ns = 80, .others_queued_ns = 300},
    };
    for (unsigned index = 0; index < sizeof cases / sizeof *cases; index++) {
        printf("%d ", (int)costs_asleep_ns(before, cases[index]));
    }
}
"""


def test_waiting_for_the_targets_thread_counts_and_waiting_for_a_processor_does_not(tmp_path):
    (tmp_path / "main.c").write_text(PROGRAM)
    sources = ["main.c", SOURCES / "stopwatch.c", SOURCES / "support.c"]
    subprocess.run(["gcc", *FLAGS, f"-I{SOURCES}", *sources], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert printed.split() == ["0", "90", "30", "30", "80"]
