"""Libraries that were built by others, and persist through libpmem."""

import dataclasses
import subprocess
import sys

import pytest
from support.command import TINY, crashtest
from support.planting import run
from support.storage import STORAGE, UNFLUSHED, UNORDERED, assert_caught, assert_holds, target

from crashtest.base.errors import UnavailableError
from crashtest.building.build import build_target
from crashtest.building.compiler import default_compiler
from crashtest.config.catalog import find_target

HINT = "apt-get install libpmemobj-dev"
WITH_TWO_BUILT_INS = """\
from crashtest import cli
from crashtest.commands import target_commands
target_commands.built_in_paths = lambda: ["pmemobj", "pointerish"]
cli.main()
"""


@pytest.fixture(scope="module")
def pmemobj():
    manifest = find_target("pmemobj")
    try:
        build_target(manifest)
    except UnavailableError as error:
        pytest.skip(str(error))
    return manifest


@pytest.fixture(scope="module")
def prebuilt(pmemobj, tmp_path_factory):
    """Makes manifests for slots.c on a library that the system's compiler built by itself."""
    library = tmp_path_factory.mktemp("prebuilt") / "libstorage.so"
    flags = ["-O2", "-shared", "-fPIC", "-D_GNU_SOURCE", "-DWITHOUT_FLUSHES", "-o", library]
    sources = [STORAGE / "mapped.c", STORAGE / "pmem.c"]
    subprocess.run([*default_compiler().command, *flags, *sources, "-lpmem"], check=True)
    return lambda planted="": target(
        "pmem", planted=planted, sources=(STORAGE / "slots.c",), libs=(library,)
    )


@pytest.mark.parametrize("fault", ["kill", "evict", "page"])
def test_prebuilt_library_passes_exhaustively(prebuilt, fault):
    assert_holds(prebuilt(), fault, in_process=False)


@pytest.mark.parametrize(("planted", "broken", "cause"), [UNFLUSHED, UNORDERED])
def test_fault_on_a_prebuilt_library_is_caught(prebuilt, planted, broken, cause):
    assert_caught(prebuilt(planted), "evict", broken, cause)


@pytest.mark.usefixtures("pmemobj")
def test_sources_that_use_libpmem_are_exhaustive():
    assert_holds(target("pmem", libs=("pmem",)), "evict", in_process=False)


def test_pmemobj_keeps_its_promises(pmemobj):
    result = run(pmemobj, "evict", workloads=1, steps=3, crashes=1)
    assert set(result.properties.values()) == {"held"}
    assert result.exhaustive


def test_pmemobj_gives_its_hint_where_the_header_is_missing(tmp_path):
    (tmp_path / "libpmemobj.h").write_text("#include <no-such-libpmemobj.h>\n")
    with pytest.raises(UnavailableError, match=HINT):
        build_target(dataclasses.replace(find_target("pmemobj"), include=(tmp_path,)))


def test_pmemobj_is_skipped_among_the_built_in_targets(tmp_path):
    (tmp_path / "libpmemobj.h").write_text("#include <no-such-libpmemobj.h>\n")
    hidden = {"CPATH": str(tmp_path)}
    command = (sys.executable, "-c", WITH_TWO_BUILT_INS)
    done = crashtest("run", "--fault", "restart", *TINY, cwd=tmp_path, env=hidden, command=command)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "pointerish under restart" in done.stdout
    assert "skipped pmemobj" in done.stderr
    assert HINT in " ".join(done.stderr.split())
