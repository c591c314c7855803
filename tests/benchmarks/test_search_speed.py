"""`crashtest bench --only search` times how soon planted bugs are found."""

import json
import math
import random
import statistics

import pytest
from support.command import crashtest

from crashtest.benchmarks import search_speed
from crashtest.commands import bench
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign

EASY = "sealed-before-the-block-is-durable"


@pytest.mark.parametrize("seeds", [1, 2, 3, 10])
def test_stopping_early_never_changes_the_median(seeds):
    chance = random.Random(seeds)
    for _ in range(200):
        needed = [chance.uniform(0, 100) for _ in range(seeds)]
        expected = statistics.median_high(needed)

        def attempt(seed, limit, needed=needed):
            return needed[seed] if needed[seed] <= limit else math.inf

        median = search_speed.median_seconds(attempt, seeds, 60)
        assert median == (expected if expected <= 60 else math.inf)


@pytest.mark.parametrize(("needed", "limits"), [(math.inf, [60] * 5), (2, [60] * 6 + [2] * 4)])
def test_no_try_runs_for_longer_than_can_matter(needed, limits):
    given = []
    search_speed.median_seconds(lambda _, limit: given.append(limit) or needed, 10, 60)
    assert given == limits


def test_subjects_are_chosen_by_depth_target_or_name():
    deep = search_speed.subjects(["deep"])
    assert len(deep) >= 12
    assert len(deep) + len(search_speed.subjects(["easy"])) == len(search_speed.subjects([]))
    chosen = search_speed.subjects(["cowtree", EASY])
    assert {(depth, planted.target) for depth, planted in chosen} == {
        ("deep", "cowtree"),
        ("easy", "cowtree"),
        ("easy", "logstruct"),
    }


def test_each_seed_is_tried_with_feedback_and_without(monkeypatch, capsys):
    tried = []

    def spy(pool, question, options, explains):
        tried.append((options.feedback, options.seed, pool.jobs))
        return Campaign(pool, question, options, explains=explains)

    monkeypatch.setattr(search_speed, "Campaign", spy)
    assert bench.run_search([EASY], Options(), 2, to_json=True) == 0
    assert tried[1:] == [(True, 0, 1), (True, 1, 1), (False, 0, 1), (False, 1, 1)]
    (row,) = json.loads(capsys.readouterr().out)["search"]
    assert (row["target"], row["name"], row["depth"]) == ("logstruct", EASY, "easy")
    assert row["times_sooner"] == row["blind"] / row["feedback"]


def test_a_median_that_is_cut_off_is_shown_as_a_bound(monkeypatch, capsys, tmp_path):
    medians = iter([2.0, math.inf])
    monkeypatch.setattr(search_speed, "median_seconds", lambda *_: next(medians))
    monkeypatch.setattr(bench, "EASY_FAULTS", tmp_path / "absent")
    assert bench.run_search(["closing-seal-is-not-flushed"], Options(), None, to_json=False) == 0
    printed = capsys.readouterr()
    assert "deep 2.000 > 60 > 30.00" in " ".join(printed.out.split())
    assert "skipped the easy faults" in printed.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [(["--only", "search", "depe"], "deep"), (["--seeds", "3"], "goes with --only search")],
)
def test_a_mistake_on_the_command_line_is_explained(arguments, said, tmp_path):
    done = crashtest("bench", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert said in done.stderr
