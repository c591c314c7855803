"""A bug of libpmemobj's own, which targets/pmemobj/README.md describes."""

import shutil
import subprocess
import tomllib

import pytest

from crashtest.base.directories import SEEDS

(STALE_FOOTER,) = tomllib.loads((SEEDS / "pmemobj.toml").read_text())["library-bug"]


def installed_version():
    if not shutil.which("pkg-config"):
        return None
    asked = ["pkg-config", "--modversion", "libpmemobj"]
    return subprocess.run(asked, capture_output=True, text=True, check=False).stdout.strip()


@pytest.mark.crash
def test_a_crash_while_a_free_chunk_is_split_leaves_a_stale_footer(crash):
    if installed_version() != STALE_FOOTER["version"]:
        pytest.skip(f"the seed is for libpmemobj {STALE_FOOTER['version']}")
    violation = crash.reproduce(STALE_FOOTER["seed"])
    assert violation.property == STALE_FOOTER["breaks"]
    assert "died of SIGSEGV (segmentation fault) at libpmemobj" in violation.cause
