"""A target that cannot be tested ends the run with status 2, and the cause is named."""

import json

import pytest
from support.command import SMALL, crashtest
from support.storage import assert_holds, target


def refusal(manifest, folder):
    """What the command says of a manifest, which it must refuse."""
    settings = {
        "sources": list(map(str, manifest.sources)),
        "include": list(map(str, manifest.include)),
        "cflags": manifest.cflags,
        "max_size": manifest.max_size,
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    lines += ["[env]", *(f'{name} = "{value}"' for name, value in manifest.env.items())]
    (folder / "target.toml").write_text("\n".join(lines))
    asked = ("--fault", "evict", "--property", "durable")
    done = crashtest("run", folder, *asked, *SMALL, cwd=folder)
    assert done.returncode == 2, done.stdout + done.stderr
    assert "held" not in done.stdout
    return " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("way", "cause"),
    [
        ("malloc", "no heap was mapped"),
        ("anonymous", "no heap was mapped"),
        ("private", "no heap was mapped"),
        ("unused-file", "no store to the heap was seen"),
    ],
)
def test_heap_that_is_not_in_the_files(way, cause, tmp_path):
    assert cause in refusal(target("silent", way), tmp_path)


def test_hard_coded_directory_without_redirect(tmp_path):
    said = refusal(target("hard_coded", env={"HEAP_DIRECTORY": tmp_path}), tmp_path)
    assert "no heap was mapped" in said
    assert "`redirect`" in said


def test_missing_functions(tmp_path):
    flags = ("-D_GNU_SOURCE", "-Dct_free=other_free", "-Dct_set_root=other_set_root")
    said = refusal(target("mapped", cflags=flags), tmp_path)
    assert "does not define ct_free, ct_set_root" in said


def test_allocator_that_is_always_full(tmp_path):
    said = refusal(target("mapped", planted="full"), tmp_path)
    assert "ct_alloc never returned an object" in said


@pytest.mark.parametrize("planted", ["in-steps", "in-recovery"])
@pytest.mark.parametrize("way", ["rand", "time", "pid"])
def test_target_that_differs_from_run_to_run(way, planted, tmp_path):
    assert "does not behave the same twice" in refusal(target("erratic", way, planted), tmp_path)


def test_time_and_process_that_steer_nothing_are_accepted():
    assert_holds(target("erratic", "stamp"), "evict")
