"""The designs as libraries: built by their Makefile, used without crashtest, and killed for
real."""

import functools
import os
import random
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

TARGETS = Path(__file__).parents[2] / "targets"
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
FOR_EVER = str(2**62)


class Example(NamedTuple):
    library: str
    file: str  # the one that a damaged header ruins
    takes_folder: bool = False


EXAMPLES = {
    "gc": Example("gc", "heap"),
    "gc-rel": Example("gc", "heap"),
    "atlas": Example("atlas", "atlas", takes_folder=True),
    "cowtree": Example("cowtree", "atlas", takes_folder=True),
    "undolog": Example("undolog", "heap"),
    "logstruct": Example("logstruct", "heap"),
    "pointerish": Example("pointerish", "snapshot.1", takes_folder=True),
}


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libraries")
    settings = [f"PREFIX={folder}", f"OBJECTS={folder}/objects", "CFLAGS=-O1 -Wall -Wextra -Werror"]
    subprocess.run(["make", "--silent", "-C", TARGETS, *settings], check=True)
    return folder


@functools.cache
def built(prefix, name, is_static_cpp=False):
    asked = ["pkg-config", "--cflags", "--libs", f"pm-{EXAMPLES[name].library}"]
    environment = {**os.environ, "PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig")}
    flags = subprocess.check_output(asked, env=environment, text=True).split()
    program = prefix / f"{name}-{is_static_cpp}"
    as_c = ["gcc", "-std=c11", f"-Wl,--disable-new-dtags,-rpath,{prefix}/lib"]
    compiler = ["g++", "-static", "-x", "c++"] if is_static_cpp else as_c
    source = TARGETS / "examples" / f"{name}.c"
    subprocess.run([*compiler, *STRICT, source, *flags, "-o", program], check=True)
    return program


class Counter:
    def __init__(self, prefix, name, folder):
        self.name = name
        self.folder = folder
        self.file = folder / EXAMPLES[name].file
        self.program = built(prefix, name)
        self._place = folder if EXAMPLES[name].takes_folder else self.file

    def run(self, steps):
        command = [self.program, self._place, str(steps)]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def values(self, steps):
        done = self.run(steps)
        assert done.returncode == 0, done.stderr
        return list(map(int, done.stdout.split()))

    @contextmanager
    def running(self):
        command = [self.program, self._place, FOR_EVER]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()

    def assert_refuses(self, contents):
        self.file.write_bytes(contents)
        done = self.run(1)
        assert (done.returncode, done.stdout) == (1, "")
        assert self.file.read_bytes() == contents


@pytest.fixture(params=EXAMPLES)
def counter(request, prefix, tmp_path):
    return Counter(prefix, request.param, tmp_path)


def test_a_kill_loses_no_value_that_was_printed(counter):
    last = 0
    for lines in (1, 7, 40, 3, 200):
        with counter.running() as process:
            printed = [int(process.stdout.readline()) for _ in range(lines)]
            process.kill()
            printed += map(int, process.stdout.read().split())
        assert printed[0] - last in (0, 1)
        assert printed == list(range(printed[0], printed[0] + len(printed)))
        last = printed[-1]
    assert counter.values(0)[0] - last in (0, 1)


def test_cpp_links_statically_and_opens_the_same_heap(counter, prefix):
    assert counter.values(2) == [0, 1, 2]
    counter.program = built(prefix, counter.name, is_static_cpp=True)
    assert counter.values(1) == [2, 3]


def test_a_second_process_is_refused_and_harms_nothing(counter):
    with counter.running() as process:
        printed = [process.stdout.readline()]
        second = counter.run(1)
        assert (second.returncode, second.stdout) == (1, "")
        assert "Device or resource busy" in second.stderr
        process.kill()
        printed += process.stdout.read().split()
    assert list(map(int, printed)) == list(range(len(printed)))
    assert counter.values(0)[0] - int(printed[-1]) in (0, 1)


def test_the_caller_learns_that_an_ordinary_file_is_not_safe_from_power_loss(counter):
    uses_syncs = counter.name == "pointerish"
    assert ("not safe from a power loss" in counter.run(0).stderr) != uses_syncs


def test_a_truncated_foreign_or_damaged_file_is_refused_and_left_alone(counter):
    counter.values(3)  # the last checkpoint is then in snapshot.1
    good = counter.file.read_bytes()
    noise = random.Random(0).randbytes(len(good))
    for size in (10, 4096, len(good) // 2):
        if size < len(good):
            counter.assert_refuses(good[:size])
    counter.assert_refuses(noise)
    for size in (8, 64, 4096, 65536):
        counter.assert_refuses(bytes(size) + noise[size:])
    for size in (8, 64):
        counter.assert_refuses(bytes(size) + good[size:])
        counter.assert_refuses(noise[:size] + good[size:])
    counter.file.write_bytes(good)
    assert counter.values(0) == [3]


def test_a_shared_library_exports_only_what_its_headers_declare(prefix):
    headers = "".join(path.read_text() for path in prefix.glob("include/**/*.h"))
    for library in {example.library for example in EXAMPLES.values()}:
        listing = ["nm", "--dynamic", "--defined-only", "-j", prefix / f"lib/libpm-{library}.so"]
        names = subprocess.check_output(listing, text=True).split()
        assert names and not [name for name in names if name not in headers]
