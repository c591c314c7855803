"""Boost.Interprocess, LMDB and the allocator in Rust behave as the READMEs of their examples say.

The libraries' manifests have an `install_hint`, so the `crash` fixture skips a test whose library
is missing.
"""

import platform
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from crashtest.base.cache import cached

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
BOOST = EXAMPLES / "boost-interprocess"
LMDB = EXAMPLES / "lmdb"
RUST = EXAMPLES / "rust-allocator"

SHORT = {"workloads": 2, "steps": 8, "jobs": 1}
CONTENTS_HELD = {"recovers": "held", "durable": "held", "disjoint": "held"}

# Where LMDB keeps these two words in each of its meta pages.
PAGE_BYTES, ROOT_PAGE, TRANSACTION_NUMBER = 4096, 0x80, 0x90

needs_rust = pytest.mark.skipif(
    not shutil.which("rustc") or platform.machine() != "x86_64", reason="needs rustc on x86-64"
)


def test_boost_survives_a_clean_restart(crash):
    (result,) = crash.check(BOOST, workloads=3, jobs=1)
    assert (result.target, result.fault) == ("boost-interprocess", "restart")
    assert result.properties == {**CONTENTS_HELD, "leak-bounded": "held", "leak-free": "held"}
    assert result.exhaustive


def test_a_kill_leaves_a_mutex_of_boost_locked(crash):
    (result,) = crash.check(BOOST / "kill.toml", **SHORT)
    assert result.properties == {"recovers": "broken"}
    killed_in = {violation.id.split("-")[0] for violation in result.violations}
    assert killed_in == {"ct_alloc", "ct_free", "ct_open"}
    for violation in result.violations:
        assert violation.known
        assert "ends in a deadlock" in violation.cause
        assert not violation.lost


def test_a_kill_in_creation_makes_boost_wait_for_ever(crash):
    violation = crash.find(BOOST, "kill", "recovers", crash_in="creation", **SHORT)
    assert "Recovery (ct_open) hangs" in violation.cause
    assert any('The file "heap" is empty' in note for note in violation.notes)


def test_lmdb_holds_with_its_default_flags(crash):
    results = crash.check(LMDB, **SHORT)
    assert {result.target for result in results} == {"lmdb"}
    verdicts = {result.fault: result.properties for result in results}
    assert verdicts == dict.fromkeys(["restart", "kill", "page"], CONTENTS_HELD)


def test_a_power_loss_in_creation_leaves_a_file_that_lmdb_refuses(crash):
    violation = crash.find(LMDB, "page", "recovers", crash_in="creation", **SHORT)
    assert "ct_open returned" in violation.cause
    assert "MDB_INVALID" in violation.output


def test_lmdb_can_lose_the_name_of_its_file_on_a_disk(crash):
    violation = crash.find(LMDB, "disk", "durable", workload=["put k00 a"], crashes=1, jobs=1)
    (lost,) = (row for row in violation.stores if row.role == "Lost")
    assert (lost.place, lost.change) == ("file data.mdb", "create")


def test_lmdb_without_syncs_survives_a_kill(crash):
    (result,) = crash.check(LMDB / "nosync.toml", "kill", crashes=1, **SHORT)
    assert (result.target, result.properties) == ("lmdb-nosync", CONTENTS_HELD)


def test_lmdb_without_syncs_loses_a_commit_in_a_power_loss(crash):
    violation = crash.find(LMDB / "nosync.toml", "page", "durable", workload=["put k00 a"], jobs=1)
    assert (violation.target, violation.steps) == ("lmdb-nosync", 1)
    assert violation.lost[0].startswith("liblmdb")
    assert "not those after the last step" in violation.cause or "MDB_CORRUPTED" in violation.output


def has_the_faulty_build_of_lmdb():
    if not shutil.which("dpkg-query"):
        return False
    asked = ["dpkg-query", "--show", "--showformat=${Version} ${Architecture}", "liblmdb0"]
    answer = subprocess.run(asked, capture_output=True, text=True, check=False)
    return answer.stdout == "0.9.24-1 amd64"


def meta_words(violation, role):
    """The offsets, within their meta page, of the words that the report lists in this role."""
    places = (row.place.split("+") for row in violation.stores if row.role == role)
    offsets = (int(offset, 16) for name, offset in places if name == "data.mdb")
    return [offset % PAGE_BYTES for offset in offsets if offset < 2 * PAGE_BYTES]


def test_lmdb_with_writemap_stores_the_root_after_the_transaction_number(crash):
    if not has_the_faulty_build_of_lmdb():
        pytest.skip("the bug is in Debian's build of LMDB 0.9.24 for x86-64")
    violation = crash.find(LMDB / "writemap.toml", "kill", "durable", **SHORT)
    assert "neither those before the step nor those after it" in violation.cause
    assert {row.function for row in violation.stores} == {"mdb_txn_commit()"}
    assert meta_words(violation, "Last") == [TRANSACTION_NUMBER]
    assert ROOT_PAGE in meta_words(violation, "Next")
    # A disassembly of the library has the two stores at these offsets.
    sites = {row.role: row.site for row in violation.stores}
    assert sites == {"Last": "liblmdb.so.0+0xd9d7", "Next": "liblmdb.so.0+0xd9de"}


def build_in_rust(source):
    """With the command that the README gives. The library names its folder, so only in the same one
    does it find its translation in the cache."""
    readme = (RUST / "README.md").read_text().splitlines()
    (command,) = (line for line in readme if line.startswith("rustc "))
    manifest = (RUST / "target.toml").read_text()

    def make(path):
        path.with_name("allocator.rs").write_text(source)
        subprocess.run(command.split(), cwd=path.parent, check=True)
        path.write_text(manifest)

    inputs = [source, command, manifest, subprocess.check_output(["rustc", "--version"])]
    return cached("target.toml", inputs, make, beside=tomllib.loads(manifest)["libs"])


@needs_rust
def test_the_allocator_in_rust_keeps_its_promises(crash):
    results = crash.check(build_in_rust((RUST / "allocator.rs").read_text()), **SHORT)
    after_a_crash = {**CONTENTS_HELD, "leak-bounded": "held"}
    assert {result.fault: result.properties for result in results} == {
        "restart": {**after_a_crash, "leak-free": "held"},
        "kill": after_a_crash,
        "evict": after_a_crash,
    }
    assert all(result.exhaustive for result in results)


@needs_rust
def test_a_missing_flush_in_rust_is_shown_at_the_users_own_line(crash):
    lines = (RUST / "allocator.rs").read_text().splitlines(keepends=True)
    (flush,) = (n for n, line in enumerate(lines) if "// in use before anything points" in line)
    del lines[flush]
    violation = crash.find(build_in_rust("".join(lines)), "evict", "disjoint", **SHORT)
    (store,) = (n for n, line in enumerate(lines, 1) if "header.store((size | IN_USE)" in line)
    assert violation.lost == (f"allocator.rs:{store}",)
    (lost,) = (row for row in violation.stores if row.role == "Lost")
    assert (lost.function, lost.why) == ("allocator::allocate()", "never written back")
