"""Builds and checks the allocator in subjects/foreign/, in each of its forms.

A "form" is one way to write a load, store, flush or fence, such as a piece of inline assembly. Each
form has a faulty twin, which crashtest must catch.
"""

import dataclasses
import platform
import re
import shutil
from pathlib import Path
from unittest import mock

import pytest

from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.output.text_report import format_result
from support.planting import run

FOREIGN = Path(__file__).resolve().parents[1] / "subjects" / "foreign"
X86_ONLY = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86-64")
COMPILERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(name), reason=f"needs {name}"))
    for name in ("gcc", "clang")
]
_builds = {}


def forms_in(name):
    listed = r'\{"(\w+)", \w+, \w+\}|^(?:form|keeping_r11) (\w+),|Form\(b"(\w+)'
    return ["".join(each) for each in re.findall(listed, (FOREIGN / name).read_text(), re.M)]


def line_marked(mark, *names):
    for name in names:
        for number, line in enumerate((FOREIGN / name).read_text().splitlines(), 1):
            if f"/* {mark} */" in line:
                return f"{Path(name).name}:{number}"
    return None


def slots(form, *names, env=(), **keys):
    return Manifest(
        path=FOREIGN / "target.toml",
        name=form,
        sources=tuple(FOREIGN / name for name in ("slots.c", *names)),
        heap_size=8192,
        max_size=128,
        env={"FORM": form, **dict(env)},
        **keys,
    )


def built_once(manifest, tallies_all=False):
    """Even a build that is in the cache takes longer than the check of one form."""
    key = (manifest.sources, manifest.cflags, manifest.libs, manifest.compiler)
    if key not in _builds:
        _builds[key] = build_target(manifest, tallies_all)
    return dataclasses.replace(_builds[key], manifest=manifest)


def check(manifest, faulty=False, fault="evict"):
    env = {**manifest.env, **({"FAULTY": "1"} if faulty else {})}
    manifest = dataclasses.replace(manifest, env=env)
    with mock.patch("crashtest.search.runner.build_target", built_once):
        result = run(manifest, fault, ["recovers"], workloads=1, steps=3, crashes=1)
    print(format_result(result))
    return result


def assert_passes(manifest, in_process=True):
    result = check(manifest)
    assert result.properties == {"recovers": "held"}
    assert result.exhaustive
    assert not in_process or not any("fork" in note for note in result.notes)


def assert_twin_is_caught(manifest, *names):
    """The store that is lost is the form's own, or else the plain one."""
    (violation,) = check(manifest, faulty=True).violations
    assert "ct_open returned 1" in violation.cause
    line = line_marked(manifest.name, *names) or line_marked("plain", "slots.c")
    assert set(violation.lost) == {line}
    return violation


def processor_has(feature):
    return feature in Path("/proc/cpuinfo").read_text().split()
