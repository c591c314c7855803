"""A bug of libpmemobj's own, which targets/pmemobj/README.md describes."""

import shutil
import subprocess

import pytest
from library_bug import STALE_FOOTERS, is_all_that_failed

from crashtest.base.directories import TARGETS
from crashtest.scenario import Scenario


def installed_version():
    if not shutil.which("pkg-config"):
        return None
    asked = ["pkg-config", "--modversion", "libpmemobj"]
    return subprocess.run(asked, capture_output=True, text=True, check=False).stdout.strip()


@pytest.mark.crash
@pytest.mark.parametrize("entry", STALE_FOOTERS, ids=lambda entry: entry["name"])
def test_a_crash_while_a_free_chunk_is_split_leaves_a_stale_footer(crash, entry):
    if installed_version() != entry["version"]:
        pytest.skip(f"the seed is for libpmemobj {entry['version']}")
    violation = crash.reproduce(entry["seed"])
    assert violation.property == entry["breaks"]
    assert "died of SIGSEGV (segmentation fault) at libpmemobj" in violation.cause
    assert is_all_that_failed(violation.command)


@pytest.mark.crash
def test_another_segmentation_fault_in_the_library_is_not_taken_for_that_bug(crash, tmp_path):
    folder = shutil.copytree(TARGETS / "pmemobj", tmp_path / "pmemobj")
    adapter = folder / "adapter.c"
    wild = adapter.read_text().replace("tx_free(oid_of(ref))", "tx_free(oid_of(ref << 12))")
    adapter.write_text(wild)
    violation = crash.find(folder, "kill", "disjoint", workloads=1, steps=1)
    assert "died of SIGSEGV (segmentation fault) at libpmemobj" in violation.cause
    assert not is_all_that_failed(violation.command)
    assert not is_all_that_failed(
        f"{violation.command} crashtest replay {STALE_FOOTERS[0]['seed']}"
    )


@pytest.mark.crash
@pytest.mark.parametrize("abort", [False, True])
@pytest.mark.parametrize("frees", [False, True])
def test_a_log_that_a_long_transaction_extended_is_no_leak(crash, frees, abort):
    steps = Scenario()
    objects = [steps.alloc(1) for _ in range(84)]
    with steps.transaction(abort=abort):
        for each in objects:
            steps.free(each) if frees else steps.alloc(1)
    steps.alloc(1)
    crash.check("pmemobj", "restart", workload=steps)
