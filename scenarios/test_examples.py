"""Boost.Interprocess and LMDB behave as the READMEs of their examples say.

Each manifest has an `install_hint`, so the `crash` fixture skips a test whose library is missing.
"""

from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
BOOST = EXAMPLES / "boost-interprocess"
LMDB = EXAMPLES / "lmdb"

SHORT = {"workloads": 2, "steps": 8, "jobs": 1}
CONTENTS_HELD = {"recovers": "held", "durable": "held", "disjoint": "held"}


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
