"""`crashtest mutate`, and the warnings about wasted work."""

import json
import subprocess
import sys

import pytest
from support.planting import plant, run

from crashtest.building.build import build_target
from crashtest.commands.init_project import write_project
from crashtest.config.options import Options
from crashtest.output.text_report import format_warnings
from crashtest.search.mutation import mutants
from crashtest.search.replay import replay
from crashtest.search.seed import decode

FEW = Options(workloads=4, steps=8, jobs=1)
SET_ROOT = "    heap->root = ref;\n"


@pytest.fixture
def toy(tmp_path):
    """The starter allocator with some edits, and a way to find a line of it."""
    write_project(tmp_path / "toy")

    def edited(*edits):
        listed = [{"file": "allocator.c", "old": old, "new": new} for old, new in edits]
        manifest = plant(tmp_path / "toy", listed, tmp_path / "copy")
        lines = manifest.sources[0].read_text().split("\n")
        return (
            manifest,
            lambda text: f"allocator.c:{1 + [text in line for line in lines].index(True)}",
        )

    return edited


@pytest.mark.parametrize("attribute", ["", "__attribute__((noinline))"], ids=["inlined", "called"])
def test_each_site_gets_its_verdict(toy, attribute):
    helper = f"static {attribute} void make_durable(void *p) {{ persist(p, 8); }}\n"
    manifest, site = toy(
        ("static struct header *heap;", helper + "static struct header *heap;"),
        (
            "persist(&heap->used[pool], sizeof(uint64_t)); /* free",
            "make_durable(&heap->used[pool]); /* free",
        ),
        (SET_ROOT, SET_ROOT + "    if (ref == 1) {\n make_durable(heap); /* never */ }\n"),
    )
    found = list(mutants(manifest, (), FEW, lambda _: None))
    assert {(mutant.site, mutant.kind): mutant.verdict for mutant in found} == {
        (site("in use before"), "flush"): "caught",
        (site("in use before"), "fence"): "survived",  # the driver's own fence follows it
        (site("free before"), "flush"): "caught",
        (site("free before"), "fence"): "caught",
        (site("/* never */"), "flush"): "never reached",
        (site("/* never */"), "fence"): "never reached",
        (site("durable on return"), "flush"): "caught",
        (site("durable on return"), "fence"): "caught",
    }
    (violation,) = replay(build_target(manifest), decode(found[0].seed)).violations
    assert (violation.property, violation.lost) == ("disjoint", (site("|= (uint64_t)1 << slot"),))


def mutate(folder):
    command = [
        sys.executable,
        "-m",
        "crashtest",
        "mutate",
        folder,
        "--json",
        "--workloads=2",
        "--jobs=1",
    ]
    return subprocess.run(command, capture_output=True, text=True)


def test_json_and_a_target_that_is_broken_already(tmp_path):
    write_project(tmp_path)
    done = mutate(tmp_path)
    listed = json.loads(done.stdout)
    assert (done.returncode, listed["format"], len(listed["mutants"])) == (0, 1, 6)
    first = listed["mutants"][0]
    assert (first["site"], first["kind"], first["verdict"]) == ("allocator.c:47", "flush", "caught")
    source = tmp_path / "allocator.c"
    source.write_text(source.read_text().replace("persist(&heap->root", "(void)(&heap->root"))
    done = mutate(tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "needs a target that passes as it is" in done.stderr


def test_wasted_work_is_a_warning_and_fails_nothing(toy):
    waste = "persist_flush_line(heap); /* again */\npersist_fence();\npersist_fence(); /* idle */\n"
    waste += "persist_flush_line(&ref); /* stray */\n"
    manifest, site = toy(("/* durable on return */\n", "\n" + waste))
    result = run(manifest, "evict", workloads=1, steps=1, crashes=1)
    assert set(result.properties.values()) == {"held"}
    assert {(warning.kind, warning.site) for warning in result.warnings} == {
        ("clean-flush", site("/* again */")),
        ("idle-fence", site("/* idle */")),
        ("stray-flush", site("/* stray */")),
    }
    assert all(warning.count == warning.total > 0 for warning in result.warnings)
    first = format_warnings([result]).split("\n")[0]
    assert f"a flush outside the heap at {site('/* stray */')} in ct_set_root(): " in first


def test_a_thrifty_target_gets_no_warning(toy):
    assert run(toy()[0], "evict", workloads=3).warnings == ()
