"""The images of a recording: a litmus test for each rule, and random traces against a naive model.

A trace is written as text. Each write fills one sector with a letter, and an image shows a file as
one character for each sector, with a dot for zeros.
"""

import itertools
import random
import stat

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from crashtest.programs import losses
from crashtest.programs.crash_points import CrashPoints
from crashtest.programs.files import Content, Image, Node
from crashtest.programs.model import State
from crashtest.programs.operations import (
    EVERYTHING,
    Create,
    Name,
    Operation,
    Recording,
    Resize,
    Sync,
    Write,
)

SECTOR = 512
FILE, DIRECTORY = stat.S_IFREG | 0o600, stat.S_IFDIR | 0o700


def recorded(trace):
    """At the start there is a directory d, and a file f with the sectors `oo`."""
    content = Content(2 * SECTOR)
    content.write(0, b"o" * 2 * SECTOR)
    start = {b"": Node(1, DIRECTORY), b"d": Node(2, DIRECTORY), b"f": Node(3, FILE, content)}
    numbers, fresh = {".": 1, "d": 2, "f": 3}, itertools.count(4)

    def name(path, new):
        directory, _, last = path.rpartition("/")
        change = Name(numbers[directory or "."], last.encode(), numbers.pop(path, 0), new)
        numbers.update({path: new} if new else {})
        return change

    def changes(call, path=".", other="", letter=""):
        node = numbers.get(path)
        if call in ("create", "mkdir"):
            made = Create(next(fresh), FILE if call == "create" else DIRECTORY, b"")
            return [made, name(path, made.node)]
        return {
            "write": lambda: [Write(node, int(other) * SECTOR, letter.encode() * SECTOR)],
            "truncate": lambda: [Resize(node, int(other) * SECTOR)],
            "fsync": lambda: [Sync(node, 0, 2**64 - 1)],
            "msync": lambda: [Sync(node, int(other) * SECTOR, (int(other) + 1) * SECTOR)],
            "sync": lambda: [Sync(EVERYTHING, 0, 0)],
            "unlink": lambda: [name(path, 0)],
            "link": lambda: [name(other, node)],
            "rename": lambda: [name(path, 0), name(other, node)],
        }[call]()

    steps = enumerate((step.split() for step in trace.split(";") if step), 1)
    operations = [Operation(step, words[0], changes(*words), [b""]) for step, words in steps]
    return Recording(Image(start), operations)


def shown(image):
    def letters(content):
        data = bytearray(content.size)
        for offset, run in content.runs():
            data[offset : offset + len(run)] = run
        return data[::SECTOR].replace(b"\0", b".").decode()

    return " ".join(
        f"{path.decode()}/"
        if node.mode == DIRECTORY
        else f"{path.decode()}={letters(node.content)}"
        for path, node in sorted(image.nodes.items())
        if path not in (b"", b"d")
    )


def images_at_end(trace, fault):
    recording = recorded(trace)
    state = State(recording, fault).advance(len(recording.operations))
    every = losses.all_losses(state.pieces())
    return every and {shown(state.image(loss)) for loss in every}


LITMUS = {
    "sectors are independent": ("write f 0 a; write f 1 b", "page", "f=oo,f=ao,f=ob,f=ab"),
    "a sector keeps a prefix": ("write f 0 a; write f 0 b", "page", "f=oo,f=ao,f=bo"),
    "msync covers its range": ("write f 0 a; write f 1 b; msync f 1", "page", "f=ob,f=ab"),
    "page keeps a size": ("write f 2 a", "page", "f=oo.,f=ooa"),
    "page keeps a truncation": ("write f 1 a; truncate f 1; truncate f 2", "page", "f=o."),
    "page keeps a name": ("rename f g", "page", "g=oo"),
    "a kill loses nothing": ("write f 2 a; rename f g", "kill", "g=ooa"),
    "a file's fsync leaves its name": ("create g; write g 0 a; fsync g", "disk", "f=oo,f=oo g=a"),
    "a directory's fsync keeps names": ("create g; unlink f; fsync .", "disk", "g="),
    "but not those below it": ("create d/g; fsync .", "disk", "f=oo,d/g= f=oo"),
    "nor sizes": ("truncate f 1; fsync .", "disk", "f=oo,f=o"),
    "a link may be lost": ("link f g", "disk", "f=oo,f=oo g=oo"),
    "size and data are independent": ("write f 2 a", "disk", "f=oo,f=oo.,f=ooa"),
    "fsync keeps a size": ("write f 2 a; fsync f", "disk", "f=ooa"),
    "so does msync": ("write f 2 a; msync f 0", "disk", "f=oo.,f=ooa"),
    "a lost truncation keeps data": ("truncate f 0; truncate f 2", "disk", "f=oo,f=,f=.."),
    "sync does it all": ("create d/g; write d/g 0 a; unlink f; sync", "disk", "d/g=a"),
    "names are independent": ("create g; unlink f", "disk", "f=oo,,g=,f=oo g="),
    "a rename is atomic": ("create g; fsync .; rename f g", "disk", "f=oo g=,g=oo"),
    "between directories too": ("rename f d/f", "disk", "f=oo,d/f=oo"),
    "either directory syncs it": ("rename f d/f; fsync d", "disk", "d/f=oo"),
    "a lost directory takes its files": (
        "mkdir e; create e/g; fsync e",
        "disk",
        "f=oo,e/ e/g= f=oo",
    ),
    "a directory has one name": (
        "mkdir e; fsync .; rename e g; rename g h",
        "disk",
        "e/ f=oo,f=oo g/,f=oo h/",
    ),
    "a removal is of one file": ("create g; fsync .; rename g f; unlink f", "disk", "f=oo g=,f=,"),
}


@pytest.mark.parametrize("rule", LITMUS)
def test_litmus(rule):
    trace, fault, images = LITMUS[rule]
    assert images_at_end(trace, fault) == set(images.split(","))


def naive_images(steps, fault):
    """Tries every subset of the effects on f that no later sync covers."""
    effects, longest = [], 2
    for index, (call, number, letter) in enumerate(steps):
        later = [step[:2] for step in steps[index:]]
        syncs = {call for call, _ in later} & {"fsync", "msync"}
        if call == "truncate" or (call == "write" and number >= longest):
            longest = number + (call == "write")
            effects.append((call + "-size", longest, "", bool(syncs) or fault == "page"))
        if call == "write":
            effects.append(("data", number, letter, "fsync" in syncs or ("msync", number) in later))
    images = set()
    for kept in itertools.product(*[[True] if each[3] else [True, False] for each in effects]):
        size, data, stuck = 2, {0: "o", 1: "o"}, set()
        for (kind, number, letter, _), is_kept in zip(effects, kept, strict=True):
            if kind == "data":
                stuck |= set() if is_kept else {number}
                data |= {} if number in stuck else {number: letter}
            elif is_kept and kind == "truncate-size":
                size, data = number, {n: letter for n, letter in data.items() if n < number}
            elif is_kept:
                size = max(size, number)
        images.add("f=" + "".join(data.get(number, ".") for number in range(size)))
    return images


CALLS = st.sampled_from(["write", "write", "write", "truncate", "fsync", "msync"])


@settings(max_examples=400)
@given(
    st.lists(st.tuples(CALLS, st.integers(0, 3), st.sampled_from("abc")), max_size=6),
    st.sampled_from(["page", "disk"]),
)
def test_random_traces_leave_the_images_of_a_naive_model(steps, fault):
    images = images_at_end(";".join(f"{call} f {n} {letter}" for call, n, letter in steps), fault)
    assume(images)
    assert images == naive_images(steps, fault)


def test_random_losses_are_legal_and_reach_most_images():
    trace = "write f 0 a; write f 0 b; write f 2 c; rename f g"
    state = State(recorded(trace), "disk").advance(4)
    chance = random.Random(0)
    drawn = {shown(state.image(losses.random_loss(state.pieces(), chance))) for _ in range(2000)}
    assert drawn == images_at_end(trace, "disk")


def test_the_search_ends_once_it_has_given_every_image_of_every_point():
    steps = ["create g", "write g 0 a", "write g 1 b", "rename g f", "fsync f", "fsync ."]
    points = CrashPoints(recorded(";".join(steps)), "disk", random.Random(0))
    prefixes = (";".join(steps[:count]) for count in range(len(steps) + 1))
    expected = set().union(*(images_at_end(prefix, "disk") for prefix in prefixes))
    assert {shown(image) for _, image in points.crashes()} == expected


def test_one_odd_save_among_many_is_crashed_early():
    saves = ["create g; write g 0 a; fsync g; rename g f"] * 300
    saves[217] = "create g; write g 0 a; rename g f"
    crashes = CrashPoints(recorded(";".join(saves)), "page", random.Random(0)).crashes()
    early = {shown(image) for _, image in itertools.islice(crashes, 40)}
    assert "f=." in early
