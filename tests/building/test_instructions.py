"""Each spelling of a flush, fence, load or store is followed, and its faulty twin is caught."""

import pytest
from support.forms import (
    X86_ONLY,
    assert_passes,
    assert_twin_is_caught,
    forms_in,
    line_marked,
    processor_has,
    slots,
)

pytestmark = X86_ONLY
SOURCES = ("instructions.c", "by_hand.S")
EXOTIC = ("kept_across_computed_call", "in_parts")


@pytest.mark.parametrize("form", forms_in("instructions.c"))
def test_form_passes_and_its_twin_is_caught(form):
    manifest = slots(form, *SOURCES, cflags=("-mclwb",), libs=("pmem",))
    assert_passes(manifest)
    violation = assert_twin_is_caught(manifest, *SOURCES)
    strays = [note for note in violation.notes if "outside the heap" in note]
    assert len(strays) == (form == "pointer_flushed")
    assert all(line_marked("stray", *SOURCES) in note for note in strays)


@pytest.mark.parametrize("form", forms_in("vectors.c"))
def test_gathers_scatters_and_masks(form):
    feature = form.split("_")[0]
    if not processor_has(feature):
        pytest.skip(f"this processor lacks {feature}")
    assert_passes(slots(form, "vectors.c"))
    assert_twin_is_caught(slots(form, "vectors.c"), "vectors.c")


@pytest.mark.parametrize("form", forms_in("machine.S"))
def test_hooks_disturb_nothing_and_miss_nothing(form):
    manifest = slots(form, "machine.S", cflags=(f"-D{form.upper()}",) if form in EXOTIC else ())
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "machine.S")
