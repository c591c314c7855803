"""What a real SIGKILL leaves of a build with no hooks must be an image that `kill` allows.

subjects/reality/writes.c is built twice. killer.c kills the plain build after each instruction that
changes the file. matcher.c is a target, whose recoveries say which of those images they were shown.
"""

import array
import io
import shutil
import subprocess
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest

from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request

FOLDER = Path(__file__).parents[1] / "subjects" / "reality"
FILE_BYTES = 3 * 4096
NO_PTRACE = 77
NO_BUDGET = 1 << 30
COPIES = ("memcpy", "memmove-up", "memmove-down", "memset", "strcpy")
OTHER_WAYS = ("plain", "narrow", "straddling", "atomic", "stream", "pwrite")

Image = tuple[int, ...]


@dataclass(frozen=True, repr=False)
class Kill:
    """The words that a kill in one write left, and those from before and after that write."""

    write: str
    image: Image
    before: Image
    after: Image

    @property
    def way(self):
        return self.write.split(":")[0]

    @property
    def size(self):
        return int(self.write.split(":")[1].split("@")[0])

    @property
    def is_midway(self):
        return self.image not in (self.before, self.after)

    def words(self):
        return zip(self.before, self.image, self.after, strict=True)

    def without_torn_words(self):
        """The image, with each word that a copy has only partly stored put back as it was."""
        if self.way not in COPIES:
            return self.image
        return tuple(word if word == new else old for old, word, new in self.words())

    def is_out_of_order(self):
        """Whether a word has been stored while one at a lower address has not."""
        stored = [word != old for old, word, new in self.words() if old != new]
        return stored != sorted(stored, reverse=True)

    def __repr__(self):
        changes = (
            f"{8 * index}: {old:#x} -> {word:#x}" + f" (of {new:#x})" * (word != new)
            for index, (old, word, new) in enumerate(self.words())
            if word != old
        )
        return f"{self.write} left {', '.join(changes)}"


@pytest.fixture(scope="module")
def kills(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    folder = tmp_path_factory.mktemp("killer")
    sources = [FOLDER / "killer.c", FOLDER / "writes.c"]
    # With lazy binding, most steps would be the loader's.
    subprocess.run(["gcc", "-O2", "-Wl,-z,now", *sources, "-o", folder / "killer"], check=True)
    ran = subprocess.run([folder / "killer", folder / "heap"], capture_output=True, check=False)
    if ran.returncode == NO_PTRACE:
        pytest.skip("a child cannot be single-stepped here")
    assert ran.returncode == 0, ran.stderr
    output, writes = io.BytesIO(ran.stdout), {}
    while name := output.readline().decode().strip():
        writes.setdefault(name, []).append(tuple(array.array("Q", output.read(FILE_BYTES))))
    found, before = [], (0,) * (FILE_BYTES // 8)
    for name, images in writes.items():
        found += [Kill(name, image, before, images[-1]) for image in dict.fromkeys(images)]
        before = images[-1]
    return found


def allowed_among(images, folder, *cflags):
    """Those of the images that crashtest recovers when it explores the writes under `kill`."""
    images = sorted(set(images))
    (folder / "images").write_bytes(b"".join(array.array("Q", one).tobytes() for one in images))
    (folder / "matches").write_bytes(bytes(len(images)))
    manifest = Manifest(
        path=FOLDER / "target.toml",
        name="matcher",
        sources=(FOLDER / "matcher.c", FOLDER / "writes.c"),
        cflags=cflags,
        env={"IMAGES": str(folder / "images"), "MATCHES": str(folder / "matches")},
    )
    with closing(Pool(build_target(manifest), 1)) as pool:
        reply = pool.ask(Request("kill", (), frozenset(["recovers"]), budget=NO_BUDGET))
    assert not reply.violations
    assert not reply.record.caveats, "the search was not exhaustive"
    matches = (folder / "matches").read_bytes()
    return {image for image, match in zip(images, matches, strict=True) if match}


@pytest.fixture(scope="module")
def allowed(kills, tmp_path_factory):
    images = [image for kill in kills for image in (kill.image, kill.without_torn_words())]
    return allowed_among(images, tmp_path_factory.mktemp("matcher"))


def test_the_kills_fell_inside_every_kind_of_write(kills):
    assert {kill.way for kill in kills} == {*COPIES, *OTHER_WAYS}
    midway = [kill for kill in kills if kill.is_midway]
    assert {kill.way for kill in midway} >= {*COPIES, "plain", "narrow", "atomic", "stream"}
    assert len({kill.image for kill in midway}) >= 100


def test_every_real_image_is_allowed_but_for_words_torn_by_a_copy(kills, allowed):
    assert [kill for kill in kills if kill.without_torn_words() not in allowed] == []


def test_a_short_copy_tears_only_the_words_that_the_model_lets_it(kills, allowed):
    short = [kill for kill in kills if kill.way in COPIES and kill.size <= 128]
    assert [kill for kill in short if kill.image not in allowed] == []


def test_a_recording_with_two_stores_swapped_forbids_a_real_image(kills, tmp_path):
    plain = [kill for kill in kills if kill.write == kills[0].write]
    allowed = allowed_among([kill.image for kill in plain], tmp_path, "-DSTORES_SWAPPED")
    (forbidden,) = (kill for kill in plain if kill.image not in allowed)
    assert sum(map(bool, forbidden.image)) == 1


def test_a_model_that_orders_the_words_of_a_copy_forbids_real_images(kills, tmp_path):
    copies = [
        kill
        for kill in kills
        if kill.way == "memcpy"
        and kill.image == kill.without_torn_words()
        and all(int(number) % 8 == 0 for number in kill.write.split(":")[1].split("@"))
    ]
    out_of_order = [kill for kill in copies if kill.is_out_of_order()]
    if not out_of_order:
        pytest.skip("this libc's memcpy stores its words in the order of their addresses")
    allowed = allowed_among([kill.image for kill in copies], tmp_path, "-DCOPIES_IN_ORDER")
    assert [kill for kill in copies if kill.image not in allowed] == out_of_order
