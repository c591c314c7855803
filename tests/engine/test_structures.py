"""Data structures as targets, tested on the table in subjects/kinds/table.c."""

import json
import re
from pathlib import Path

import pytest
from support.command import SMALL, crashtest, results_of, violations_of
from support.planting import run
from support.table_bugs import ADDS, BUGS
from support.toys import replayed

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.vocabulary import PROPERTIES
from crashtest.config.manifest import read_manifest
from crashtest.output.text_report import format_result
from crashtest.search.seed import decode

SOURCE = Path(__file__).resolve().parents[1] / "subjects" / "kinds" / "table.c"
BOUNDS = {"workloads": 6, "steps": 12}


def table(folder, *macros, strategy=None, **keys):
    keys = {
        "name": "table",
        "kind": "structure",
        "sources": [str(SOURCE)],
        "include": [str(TARGETS / "common")],
        "cflags": [f"-D{macro}" for macro in macros],
        "heap_size": "128 KiB",
        **keys,
    }
    folder.mkdir(exist_ok=True)
    if strategy:
        keys["operations"] = "operations.py"
        text = f"from hypothesis import strategies as st\noperations = {strategy}\n"
        (folder / "operations.py").write_text(text)
    path = folder / "target.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return read_manifest(path)


def only_violation(manifest, fault, name, **bounds):
    result = run(manifest, fault, [name], **{"steps": 12, **bounds})
    print(format_result(result))
    (violation,) = result.violations
    assert violation.property == name
    return violation


@pytest.mark.parametrize("fault", ["restart", "kill", "evict", "tear", "kill-evict"])
@pytest.mark.parametrize("strategy", [None, ADDS], ids=["built-in", "contended"])
def test_sound_table_passes_with_threads_and_further_crashes(fault, strategy, tmp_path):
    macros = ["SURVIVES_KILL_EVICT"] * (fault == "kill-evict")
    manifest = table(tmp_path, *macros, strategy=strategy, threads=3)
    result = run(manifest, fault, PROPERTIES, threads=3, crashes=2, workloads=4, steps=10)
    assert result.properties == dict.fromkeys(PROPERTIES, "held"), format_result(result)
    assert fault == "restart" or any("chain had 2" in note for note in result.notes)


@pytest.mark.parametrize("fault", ["page", "kill-evict"])
def test_table_fails_under_faults_that_it_does_nothing_about(fault, tmp_path):
    assert only_violation(table(tmp_path, strategy=ADDS), fault, "durable").steps <= 2


@pytest.mark.parametrize("bug", BUGS)
def test_bug_is_caught_shrunk_and_replayed(bug, tmp_path):
    (fault, name, strategy), most_steps, reason, sentence = BUGS[bug]
    manifest = table(tmp_path, f"BUG={bug}", strategy=strategy)
    violation = only_violation(manifest, fault, name)
    assert re.fullmatch(sentence, violation.cause)
    assert violation.steps <= most_steps
    assert replayed(manifest, violation) == (reason, violation.cause)


def test_loss_with_a_step_in_flight_is_bounded(tmp_path):
    result = run(table(tmp_path, "BUG=LOSES_ONE_IN_FLIGHT"), "kill", ["leak-bounded"], **BOUNDS)
    assert result.properties == {"leak-bounded": "held"}


@pytest.mark.parametrize("fault", ["restart", "kill"])
def test_order_that_no_serial_run_gives_is_caught(fault, tmp_path):
    manifest = table(tmp_path, "BUG=READS_BEFORE_LOCKING", strategy=ADDS, threads=2)
    assert run(manifest, fault, ["durable"], threads=1, **BOUNDS).properties == {"durable": "held"}
    violation = only_violation(manifest, fault, "durable")
    assert "no order of them gives" in violation.cause
    assert violation.steps == 2
    assert replayed(manifest, violation) == ("WRONG_CONTENTS", violation.cause)


@pytest.mark.parametrize(
    "strategy",
    [
        'st.integers(3, 40).map(lambda n: "put k7 " + "x" * n)',
        'st.integers(3, 40).map(lambda n: b"put k7 " + b"x" * n)',
        'st.integers(3, 40).map(lambda n: ["get k1", b"put k7 " + b"x" * n, "get k2"])',
    ],
    ids=["str", "bytes", "list"],
)
def test_operations_are_shrunk_by_the_users_strategy(strategy, tmp_path):
    manifest = table(tmp_path, "BUG=LOSES_LONG_VALUES", strategy=strategy)
    violation = only_violation(manifest, "evict", "durable")
    assert decode(violation.seed).operations == (b"put k7 xxxxx",)


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        ("(", "cannot be loaded: SyntaxError"),
        ("__import__('sys').exit(0)", "cannot be loaded: SystemExit"),
        ("['put k1 a']", "must set `operations` to a Hypothesis strategy"),
        ("st.integers()", "must be str or bytes"),
        ("st.just(0).map(lambda n: 1 / n)", "ZeroDivisionError"),
        ("st.integers(5, 1)", "InvalidArgument"),
        ("st.just([])", "gives none"),
        ("st.booleans().filter(lambda _: False)", "gives none"),
        ("st.just('x' * 10**7)", "may have at most"),
    ],
)
def test_broken_strategy_is_refused(strategy, words, tmp_path):
    with pytest.raises(CannotTestError, match=words):
        run(table(tmp_path, strategy=strategy), "kill", **BOUNDS)


def test_broken_strategy_exits_with_2(tmp_path):
    table(tmp_path, strategy="st.integers()")
    done = crashtest("run", ".", *SMALL, cwd=tmp_path)
    assert (done.returncode, "must be str or bytes" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("macro", "strategy", "words"),
    [
        ("BUG=DUMPS_CONSTANT", None, "no operation changed what ct_dump writes"),
        ("BUG=DUMPS_ADDRESSES", None, "must write no addresses"),
        ("BUG=DUMPS_ADDRESSES", 'st.just(["put k1 a", "delete k1"])', "must write no addresses"),
        ("NO_DUMP", None, "ct_dump"),
    ],
    ids=["constant", "addresses", "addresses-but-not-at-the-end", "missing"],
)
def test_useless_dump_is_refused(macro, strategy, words, tmp_path):
    with pytest.raises(CannotTestError, match=words):
        run(table(tmp_path, macro, strategy=strategy), "evict", **BOUNDS)


def test_seed_replays_elsewhere_without_running_the_strategy(tmp_path):
    table(tmp_path / "first", "BUG=SWITCH_NOT_FLUSHED", strategy='st.just("put k1 <b>")')
    options = ("--fault", "evict", "--property", "durable", "--html", "page.html", "--json")
    (found,) = violations_of(crashtest("run", "first", *options, *SMALL, cwd=tmp_path))
    page = (tmp_path / "page.html").read_text()
    assert "put k1 &lt;b&gt;" in page
    assert "put k1 <b>" not in page
    assert decode(found["seed"]).operations == (b"put k1 <b>",)

    other = tmp_path / "other"
    command = ("replay", found["seed"], "--target", ".", "--json")
    table(other, "BUG=SWITCH_NOT_FLUSHED", strategy="open('ran', 'w')")
    (again,) = violations_of(crashtest(*command, cwd=other))
    assert again["cause"] == found["cause"]
    table(other, strategy="open('ran', 'w')")
    assert results_of(crashtest(*command, cwd=other), 0)[0]["states_checked"] > 0
    assert not (other / "ran").exists()


def test_mutate_shows_that_each_flush_and_fence_is_needed(tmp_path):
    table(tmp_path, strategy=ADDS)
    done = crashtest("mutate", ".", "--fault", "evict", "--json", *SMALL, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    verdicts = [mutant["verdict"] for mutant in json.loads(done.stdout)["mutants"]]
    assert verdicts.count("caught") == 4  # the strategy has no delete, whose pair is never reached
    assert set(verdicts) == {"caught", "never reached"}
