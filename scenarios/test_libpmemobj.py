"""A bug of libpmemobj's own, which targets/pmemobj/README.md describes."""

import shutil
import subprocess
import tomllib

import pytest

from crashtest.base.directories import SEEDS

STALE_FOOTERS = tomllib.loads((SEEDS / "pmemobj.toml").read_text())["library-bug"]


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
