"""The images of the fault `disk`, as real recoveries find them: for each of its rules, and against
a naive model."""

import random
from collections import defaultdict

import pytest
from support import naive_disk
from support.verdict_subjects import subject

from crashtest.base.records import C
from crashtest.building.build import build_target
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

OLD = "create a; write a 0 2 1; sync; "
TWO_FOLDERS = "mkdir d; mkdir e; create d/a; sync; "

# An image is its paths. A file has its bytes as digits after "=", and a directory has nothing.
LITMUS = {
    "1: a creation may be lost": ("create a", ["", "a="]),
    "1: an fsync of the file saves no name": ("create a; write a 0 1 1; fsync a", ["", "a=1"]),
    "1: an fsync of the directory does": ("create a; mkdir d; fsync .", ["a= d"]),
    "1: but not of another": ("mkdir d; sync; create d/a; fsync .", ["d", "d d/a="]),
    "1: nor an earlier one": ("fsync .; mkdir d", ["", "d"]),
    "1: a removal may be lost": (OLD + "unlink a", ["", "a=11"]),
    "1: and a link": (OLD + "link a b; unlink a", ["", "a=11", "b=11", "a=11 b=11"]),
    "2: a size may be lost": (OLD + "truncate a 3; fsync .", ["a=11", "a=110"]),
    "2: fsync saves it": (OLD + "truncate a 0; fsync a", ["a="]),
    "2: fdatasync saves it": (OLD + "write a 2 1 2; fdatasync a", ["a=112"]),
    "2: msync saves it, beside any data": (
        OLD + "write a 2 1 2; msync a 4096",
        ["a=110", "a=112"],
    ),
    "2: O_SYNC saves it": (OLD + "truncate a 3; write-sync a 0 1 2", ["a=210"]),
    "3: sync": ("mkdir d; create d/a; write d/a 0 1 1; sync", ["d d/a=1"]),
    "3: syncfs": (OLD + "truncate a 0; rename a b; syncfs", ["b="]),
    "4: changes are independent": ("create a; create b", ["", "a=", "b=", "a= b="]),
    "4: a new size may have zeros": (OLD + "write a 2 1 2", ["a=11", "a=110", "a=112"]),
    "4: old data comes back": (OLD + "truncate a 0; truncate a 2", ["a=", "a=00", "a=11"]),
    "4: and lies under new zeros": (
        OLD + "truncate a 0; write a 0 1 0",
        ["a=", "a=0", "a=01", "a=11"],
    ),
    "5: a rename is atomic": (OLD + "create b; fsync .; rename b a", ["a=", "a=11 b="]),
    "5: it may outrun the data": (
        OLD + "create b; write b 0 1 2; rename b a; fsync .",
        ["a=", "a=0", "a=2"],
    ),
    "5: the old directory saves it": (TWO_FOLDERS + "rename d/a e/a; fsync d", ["d e e/a="]),
    "5: the new directory saves it": (TWO_FOLDERS + "rename d/a e/a; fsync e", ["d e e/a="]),
    "6: a lost directory takes its files": ("mkdir d; create d/a; fsync d", ["", "d d/a="]),
    "6: a file goes where its directory does": (
        "mkdir d; sync; rename d e; create e/a; fsync e",
        ["d d/a=", "e e/a="],
    ),
    "6: a directory has one name": ("mkdir d; sync; rename d e; rename e f", ["d", "e", "f"]),
    "6: a removal spares another file": (
        OLD + "mkdir d; create d/b; sync; rename d/b a; unlink a",
        ["d", "a= d", "a=11 d d/b="],
    ),
}


def parse(listing):
    entries = sorted(entry.partition("=") for entry in listing.split())
    first = {runs.split(",")[0]: path for path, _, runs in reversed(entries)}

    def file(inode, *runs):
        pairs = (map(int, run.split("*")) for run in runs)
        return b"".join(bytes([byte]) * count for byte, count in pairs), first[inode]

    return tuple((path, file(*runs.split(",")) if runs else None) for path, _, runs in entries)


def spelled(image):
    return " ".join(
        f"{path}={''.join(map(str, file[0]))}" if file else path for path, file in image
    )


@pytest.fixture(scope="module")
def explore(tmp_path_factory):
    """Gives the images that recoveries found after a script, by the image that it started from."""
    script, log = (tmp_path_factory.mktemp("disk") / name for name in ("script", "log"))
    manifest = subject("file_calls.c", env={"SCRIPT": str(script), "LOG": str(log)})

    def images(lines, **settings):
        script.write_text("\n".join(lines))
        log.write_text("")
        request = Request("disk", (), frozenset(["recovers"]), **settings)
        reply = worker.ask(request)
        assert (reply.violations, reply.record.caveats & ~C.CAVEAT_FIXED_LAYOUT) == ((), 0)
        found = defaultdict(set)
        for line in set(log.read_text().splitlines()):
            before, after = map(parse, line.split("|"))
            found[before].add(after)
        return found

    with Worker(build_target(manifest)) as worker:
        yield images


@pytest.mark.parametrize("rule", LITMUS)
def test_a_rule_leaves_exactly_its_images(explore, rule):
    script, expected = LITMUS[rule][0].split("; "), set(LITMUS[rule][1])
    assert set(map(spelled, explore(script)[()])) == expected
    assert set(map(spelled, naive_disk.images(script))) == expected


FILES = ["a", "a", "a", "b", "d/a", "d/b", "e/a"]
FOLDERS = ["d", "e", "d/e", "e/d"]
OFFSETS = [0, 0, 3, 8, 510, 4094, 4100]
START = "mkdir d; create a; create d/a; write a 0 4104 9; write d/a 0 9 8; sync"


def random_script(number):
    """The even ones are mostly about names, and the odd ones about sizes."""
    pick = random.Random(number).choice

    def naming():
        two_files = f"{pick(['rename', 'rename', 'link'])} {pick(FILES)} {pick(FILES)}"
        return pick(
            [
                *(two_files, two_files, f"{pick(['create', 'unlink'])} {pick(FILES)}"),
                f"{pick(['mkdir', 'mkdir', 'rmdir'])} {pick(FOLDERS)}",
                f"rename {pick(FOLDERS[:2])} {pick(FOLDERS)}",
                pick([f"fsync {pick(['.', *FOLDERS])}", f"write {pick(FILES)} 8 2 7"]),
            ]
        )

    def sizing():
        at = f"a {pick(OFFSETS)}"
        return pick(
            [
                *[f"truncate {at}", f"write {at} {pick([1, 4, 12])} {pick([0, 1, 2])}"] * 3,
                f"store {at} 1 {pick([0, 3])}",
                pick([f"msync {at}", f"write-sync {at} 2 4", "fsync a", naming()]),
            ]
        )

    calls = [sizing() for _ in range(5)] if number % 2 else [naming() for _ in range(9)]
    return START.split("; ") + calls


@pytest.mark.parametrize("number", range(12))
def test_the_engine_agrees_with_the_naive_model_over_two_crashes(explore, number):
    script = random_script(number)
    found = explore(script, crashes=2, salt=number, options=C.OPTION_REUSE)
    assert () in found
    for start, images in found.items():
        assert images == naive_disk.images(script, start)
