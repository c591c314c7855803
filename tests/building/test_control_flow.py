"""Code is followed however control reaches it: by longjmp, a signal, a table or the loader."""

import subprocess

import pytest
from support.forms import (
    FOREIGN,
    X86_ONLY,
    assert_passes,
    assert_twin_is_caught,
    forms_in,
    slots,
)

pytestmark = X86_ONLY
# No reset undoes a new handler or a new library.
FORKING = ("signal", "after_fault", "retried", "after_probe", "dlopen", "dlclose")


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "plugin.so"
    flags = ["-O2", "-g", "-fPIC", "-shared"]
    subprocess.run(["gcc", *flags, FOREIGN / "plugin.c", "-o", path], check=True)
    return str(path)


@pytest.mark.parametrize("form", forms_in("control.c"))
def test_form_passes_and_its_twin_is_caught(form, plugin):
    manifest = slots(form, "control.c", env={"PLUGIN": plugin})
    assert_passes(manifest, in_process=form not in FORKING)
    assert_twin_is_caught(manifest, "control.c", "plugin.c")
