"""The trace has exactly the states that a target's own machine code takes the heap through.

One library runs twice: translated, under crashtest, and as it is, under subjects/reality/stepper.c.
A state is given by the words in which it differs from the one before.

Each built-in target is tried as its manifest builds it. With ALL_BUILDS=1 in the environment, it is
also tried with each compiler and level, which takes some minutes.
"""

import dataclasses
import itertools
import os
import shutil
import subprocess
import tempfile
from collections import ChainMap
from pathlib import Path

import pytest
from support.forms import X86_ONLY, processor_has
from support.generated_programs import program

from crashtest.base.errors import UnavailableError
from crashtest.base.records import C, unpack
from crashtest.building.build import build_target
from crashtest.building.compiler import default_compiler
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.manifest import Manifest
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker, environment

pytestmark = X86_ONLY
FOLDER = Path(__file__).parents[1] / "subjects" / "reality"
BUILDS = [f"{name} {level}" for name in ("gcc", "clang") for level in ("-O0", "-O2", "-O3 -flto")]
OPERATIONS = {
    "cowtree": [*(f"put k{n * 7 % 12} {'v' * 40 * n}" for n in range(1, 12)), "delete k7"],
    "gc-atlas": ["push 0 a", f"push 0 {'b' * 2100}", "move 0 1", "replace 1 cc", "pop 0", "pop 1"],
}
SAME_STATE = C.FLAG_JOINED | C.FLAG_SAME_COPY | C.FLAG_SAME_INSTRUCTION
STRING_ELEMENT = C.FLAG_SAME_COPY | C.FLAG_SAME_INSTRUCTION


@pytest.fixture(scope="module")
def stepper(tmp_path_factory):
    path = tmp_path_factory.mktemp("stepper") / "stepper"
    flags = ["-O2", "-rdynamic", FOLDER / "stepper.c", "-o", path, "-ldl"]
    subprocess.run([*default_compiler().command, *flags], check=True)
    return path


def played(manifest):
    """The build of a target that takes this one through a session."""
    library = build_target(manifest).library
    operations = "\n".join(OPERATIONS.get(manifest.name, ()))
    player = Manifest(
        path=FOLDER / "target.toml",
        name="player",
        sources=(FOLDER / "player.c",),
        libs=(library,),
        heap_size=manifest.heap_size,
        timeout=60,
        env={
            **manifest.env,
            "PMEM_IS_PMEM_FORCE": "1",
            "PLAYED": str(library),
            "OPERATIONS": operations,
        },
    )
    return build_target(player)


def numbered(states):
    """Files are numbered in the order in which they are first written."""
    numbers = {}
    return [
        {
            (numbers.setdefault(file, len(numbers)), offset): word
            for (file, offset), word in state.items()
        }
        for state in states
    ]


def real_states(stepper, build):
    with tempfile.TemporaryDirectory(dir=stepper.parent) as folder:
        command = [stepper, build.library, folder, str(build.manifest.heap_size)]
        done = subprocess.run(command, env=environment(build), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = (list(map(int, line.split())) for line in done.stdout.splitlines())
    return numbered(
        dict(zip(zip(line[::3], line[1::3], strict=True), line[2::3], strict=True))
        for line in lines
    )


def traced_states(build):
    with Worker(build) as worker:
        reply = worker.ask(Request("kill", (), task=C.TASK_RECORD, options=C.OPTION_DUMP))
    assert [found.finding.reason for found in reply.violations] == [], reply.output
    states = [{}]
    for event in unpack("struct event", reply.trace.events):
        if event.kind != C.EVENT_STORE or event.flags & SAME_STATE in (0, STRING_ELEMENT):
            states.append({})
        if event.kind == C.EVENT_STORE:
            assert not event.flags & C.FLAG_COMPARED, "a store had no hook"
            states[-1][divmod(event.location, 1 << C.LOCATION_BITS)] = event.after
    return numbered(filter(None, states))


def first_difference(traced, real, again):
    """A word in which two real runs differ, such as an address or a time, may have any value."""
    assert [state.keys() for state in real] == [state.keys() for state in again]
    for number, (ours, one, other) in enumerate(itertools.zip_longest(traced, real, again)):
        if not (ours and one and ours.keys() == one.keys()) or any(
            ours[place] != word == other[place] for place, word in one.items()
        ):
            return f"state {number} is {one}, but the trace has {ours}"
    return None


def built_as(manifest, build):
    compiler, *flags = build.split()
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    return dataclasses.replace(manifest, compiler=compiler, cflags=(*manifest.cflags, *flags))


def generated(seed, build, folder):
    has_avx2 = seed % 2 == 1 and processor_has("avx2")
    (folder / "generated.c").write_text(program(seed, has_avx2))
    manifest = Manifest(
        path=folder / "target.toml",
        name="generated",
        sources=(folder / "generated.c",),
        include=(FOLDER,),
        cflags=("-mcx16", "-mavx2") if has_avx2 else ("-mcx16",),
        heap_size=8192,
    )
    return played(built_as(manifest, build))


@pytest.mark.parametrize("build", ["", *BUILDS] if os.environ.get("ALL_BUILDS") else [""])
@pytest.mark.parametrize("name", built_in_paths())
def test_built_in_target(name, build, stepper):
    try:
        player = played(built_as(find_target(name), build) if build else find_target(name))
    except UnavailableError as error:
        pytest.skip(str(error))
    real = real_states(stepper, player)
    traced = traced_states(player)
    again = real if real == traced else real_states(stepper, player)
    assert first_difference(traced, real, again) is None
    assert sum(one == other for one, other in zip(real, again, strict=True)) > 0.9 * len(real) > 90


@pytest.mark.parametrize(("seed", "build"), list(enumerate(BUILDS)))
def test_generated_program(seed, build, stepper, tmp_path):
    player = generated(seed, build, tmp_path)
    real = real_states(stepper, player)
    assert len(real) > 1000
    assert first_difference(traced_states(player), real, real) is None


def test_a_trace_of_other_code_is_told_apart(stepper):
    """Each other way ends in the same heap."""
    manifest = Manifest(
        path=FOLDER / "target.toml",
        name="orders",
        sources=(FOLDER / "orders.c",),
        heap_size=8192,
        env={"WAY": "plain"},
    )
    player = played(manifest)
    real = real_states(stepper, player)

    def difference(way):
        other = dataclasses.replace(player.manifest, env={**player.manifest.env, "WAY": way})
        traced = traced_states(dataclasses.replace(player, manifest=other))
        assert ChainMap(*reversed(traced)) == ChainMap(*reversed(real))
        return first_difference(traced, real, real)

    assert difference("plain") is None
    for way in ("swapped", "merged", "split", "dropped", "other-value"):
        assert difference(way), way
