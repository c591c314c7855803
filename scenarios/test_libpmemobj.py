"""A bug of libpmemobj's own, which targets/pmemobj/README.md describes."""

import shutil
import subprocess

import pytest

STALE_FOOTER = "ct1-N8iAymMvyE3NzU_KYmJiZNy-bqElAzMD5zS-PEaePkZJBukGAcb9jECpVzI8jM9lGFcrMTAwAAA"


def installed_version():
    if not shutil.which("pkg-config"):
        return None
    asked = ["pkg-config", "--modversion", "libpmemobj"]
    return subprocess.run(asked, capture_output=True, text=True, check=False).stdout.strip()


@pytest.mark.crash
def test_a_crash_while_a_free_chunk_is_split_leaves_a_stale_footer(crash):
    if installed_version() != "1.12.1":
        pytest.skip("the seed is for libpmemobj 1.12.1")
    violation = crash.reproduce(STALE_FOOTER)
    assert violation.property == "disjoint"
    assert "died of SIGSEGV (segmentation fault) at libpmemobj" in violation.cause
