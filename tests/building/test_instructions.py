"""Each spelling of a flush, fence, load or store is followed, and its faulty twin is caught."""

import subprocess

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

from crashtest.base.records import C, unpack
from crashtest.building.elf import Elf
from crashtest.building.translating.discovery import Code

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


def test_a_scatter_is_described_on_any_processor(tmp_path):
    (tmp_path / "f.s").write_text(
        ".type f, @function\nf: vpscatterqd %ymm17, 12(%rdi,%zmm30,4){%k5}\nret\n"
    )
    subprocess.run(["gcc", "-shared", "-nostdlib", "f.s", "-o", "f.so"], cwd=tmp_path, check=True)
    scatter, _ = Code(Elf((tmp_path / "f.so").read_bytes())).instructions.values()
    (hook,) = scatter.hooks
    (told,) = unpack("struct hook", hook.description)
    assert (told.kind, told.size, 2 << told.lane_shift) == (C.HOOK_SCATTER, 4, 8)
    assert (told.data_register, told.index_register, told.mask_register) == (17, 30, 5)
    assert (told.has_wide_indices, 1 << told.scale_shift, hook.address.displacement) == (1, 4, 12)
    assert scatter.vector_bytes == 64


@pytest.mark.parametrize("form", forms_in("machine.S"))
def test_hooks_disturb_nothing_and_miss_nothing(form):
    manifest = slots(form, "machine.S", cflags=(f"-D{form.upper()}",) if form in EXOTIC else ())
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "machine.S")
