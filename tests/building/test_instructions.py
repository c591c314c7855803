"""Each spelling of a flush, fence or store is followed, and its faulty twin is caught."""

import pytest
from support.forms import (
    COMPILERS,
    X86_ONLY,
    assert_passes,
    assert_twin_is_caught,
    forms_in,
    line_marked,
    slots,
)

pytestmark = X86_ONLY
SOURCES = ("instructions.c", "by_hand.S")


def spelt(form, compiler):
    return slots(form, *SOURCES, compiler=compiler, cflags=("-mclwb",), libs=("pmem",))


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("form", forms_in("instructions.c"))
def test_form_passes_and_its_twin_is_caught(form, compiler):
    assert_passes(spelt(form, compiler))
    violation = assert_twin_is_caught(spelt(form, compiler), *SOURCES)
    strays = [note for note in violation.notes if "outside the heap" in note]
    assert len(strays) == (form == "pointer_flushed")
    assert all(line_marked("stray", *SOURCES) in note for note in strays)
