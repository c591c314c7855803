"""`crash.check` and `crash.find` with a workload: written by hand, or drawn under `@given`."""

import pytest
from support.command import PERSIST_HEADER
from support.toys import toy

from crashtest.base.steps import Step
from crashtest.scenario import Scenario

UNDER_GIVEN = """
import time
from hypothesis import Phase, given, settings, strategies as st
from crashtest.pytest_support import fixture
from crashtest.strategies import workloads

settings.load_profile("default")
builds = []
build_target = fixture.build_target
fixture.build_target = lambda *given: builds.append(given) or build_target(*given)

@settings(max_examples=3, derandomize=True)
@given(workloads(max_steps=4, sizes=st.integers(1, 100)))
def test_sound(crash, workload):
    crash.check("sound.toml", "evict", workload=workload)
    time.sleep(0.26)
    assert len(builds) == 1

@settings(derandomize=True, phases=[Phase.generate, Phase.shrink])
@given(workloads(max_steps=4, sizes=st.integers(1, 100)))
def test_broken(crash, workload):
    crash.check("broken.toml", "evict", "durable", workload=workload)

@given(workloads())
def test_another_fixture(crash, tmp_path, workload):
    assert workload
"""


def test_given_needs_no_settings_builds_once_and_shrinks_a_failure(pytester):
    toy(pytester.path, "transactions", name="sound")
    toy(pytester.path, "BUG=ROOT_NOT_FLUSHED", name="broken")
    pytester.makepyfile(UNDER_GIVEN)
    result = pytester.runpytest_subprocess("-W", "error")
    result.assert_outcomes(passed=1, failed=2)
    text = result.stdout.str()
    assert "FAILED  broken: " in text
    assert "this workload breaks a promise" not in text
    assert f"workload={(Step(),)!r}," in text
    assert "test_another_fixture' uses a function-scoped fixture" in text


def test_a_scenario_with_no_free_is_held_and_runs_once_under_each_fault(crash, tmp_path):
    s = Scenario()
    s.alloc(16)
    faults = ["restart", "kill", "evict", "kill-evict"]
    results = crash.check(toy(tmp_path, "transactions").path, faults, workload=s)
    assert [result.workloads for result in results] == [1] * 4
    assert {verdict for result in results for verdict in result.properties.values()} == {"held"}


def test_every_kind_of_step_runs(crash, tmp_path):
    s = Scenario()
    first, second = s.alloc(16), s.alloc(16)
    s.write(first)
    s.link(first)
    s.move(second)
    s.replace(first, 32)
    s.scratch(8)
    s.reroot()
    s.reopen()
    s.free(first)
    s.free(second)
    s.fill()
    (result,) = crash.check(toy(tmp_path).path, "restart", workload=s)
    assert result.states_checked > 0


def in_a_transaction(s, count, abort=False):
    with s.transaction(abort=abort):
        for _ in range(count):
            s.alloc(16)


def on_thread_one(s):
    with s.thread(1):
        s.alloc(16)


@pytest.mark.parametrize(
    ("variant", "write", "message"),
    [
        ("", lambda s: s.checkpoint(), r"step 1 .* \(checkpoint\) .* needs ct_checkpoint"),
        ("", lambda s: s.drop(s.alloc(8)), "step 2 .* needs collector = true"),
        ("", lambda s: s.realloc(s.alloc(8), 16), "needs ct_realloc"),
        ("", lambda s: s.alloc(129), "limited to 128 bytes"),
        ("", lambda s: s.write(s.alloc(4)), "have at least 8 bytes"),
        ("", on_thread_one, "needs threads = 2"),
        ("", lambda s: in_a_transaction(s, 1), "needs ct_begin and ct_commit"),
        ("", lambda s: None, "has 1 to 100,000 steps, not 0"),
        ("", lambda s: (s.fill(), s.free(s.alloc(8))), "the heap (was full|has no room)"),
        ("transactions", lambda s: in_a_transaction(s, 1, abort=True), "and ct_abort"),
        ("transactions", lambda s: in_a_transaction(s, 9), "step 10 .* at most 8 calls"),
    ],
)
def test_a_step_that_cannot_run_fails_the_test(crash, tmp_path, variant, write, message):
    s = Scenario()
    write(s)
    with pytest.raises(pytest.fail.Exception, match=message):
        crash.check(toy(tmp_path, variant).path, "restart", workload=s)


@pytest.mark.parametrize(
    ("target", "arguments", "message"),
    [
        ("undolog", {"workload": ["put a b"]}, "is an allocator, so"),
        ("undolog", {"workload": [Step(size=-1)]}, "out of range"),
        ("undolog", {"workload": [Step()], "steps": 5}, "steps cannot be given with a workload"),
        ("gc-atlas", {"workload": Scenario()}, "is a structure, so"),
    ],
)
def test_a_workload_of_the_wrong_form_is_refused(crash, target, arguments, message):
    with pytest.raises(pytest.fail.Exception, match=message):
        crash.check(target, "restart", **arguments)


RACING_PUTS = """
#include <crashtest_structure.h>
#include <stdint.h>
#include <stdlib.h>
static volatile uint64_t *is_set;
int ct_open(const char *dir, size_t size) {
    if (!(is_set = crashtest_root())) {
        is_set = calloc(1, sizeof *is_set);
        persist((void *)is_set);
        crashtest_set_root((void *)is_set);
    }
    return 0;
}
void ct_close(void) {}
void ct_apply(const char *operation, size_t size) {
    if (!*is_set) { /* another thread's store may not be durable yet */
        *is_set = 1;
        persist((void *)is_set);
    }
}
void ct_dump(void (*write)(const void *, size_t)) {
    write(*is_set ? "set" : "new", 3);
}
"""


def two_puts(first_thread):
    s = Scenario()
    with s.thread(first_thread, pause=2):  # after the store, and before its flush
        s.apply("put k00 a")
    s.apply(b"put k00 b")
    s.reopen()
    return s


def test_a_structures_scenario_names_threads_and_stops_them(crash, tmp_path):
    (tmp_path / "flag.c").write_text(PERSIST_HEADER + RACING_PUTS)
    (tmp_path / "target.toml").write_text(
        'kind = "structure"\nsources = ["flag.c"]\npersistent_malloc = true\nthreads = 2\n'
    )
    crash.check(tmp_path, "evict", workload=two_puts(first_thread=0))
    violation = crash.find(tmp_path, "evict", "durable", workload=two_puts(first_thread=1))
    assert violation.lost
    with pytest.raises(pytest.fail.Exception, match=r"step 1 .*\(apply\).* needs threads = 3"):
        crash.check(tmp_path, "evict", workload=two_puts(first_thread=2))
    with pytest.raises(pytest.fail.Exception, match="is an allocator, so"):
        crash.check("undolog", "evict", workload=two_puts(first_thread=1))


def test_operations_and_an_allocators_steps_do_not_mix():
    allocating = Scenario()
    allocating.alloc(8)
    for mistake in (lambda: allocating.apply("pop"), lambda: two_puts(0).alloc(8)):
        with pytest.raises(ValueError, match="cannot share a scenario"):
            mistake()
    with pytest.raises(ValueError, match="must be str or bytes"):
        Scenario().apply(["pop"])
