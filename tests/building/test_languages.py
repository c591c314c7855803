"""Every load and store of C and C++ is seen, whichever compiler builds it."""

import pytest
from support.forms import COMPILERS, X86_ONLY, assert_passes, assert_twin_is_caught, forms_in, slots

pytestmark = X86_ONLY


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("form", forms_in("language.c"))
def test_c(form, compiler):
    flags = ("-mcx16", "-fno-strict-aliasing")
    manifest = slots(form, "language.c", compiler=compiler, cflags=flags)
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "language.c")


@pytest.mark.parametrize("flag", ["-O0", "-Os", "-masm=intel"])
def test_other_code_generation(flag):
    flags = ("-mcx16", "-fno-strict-aliasing", flag)
    manifest = slots("record_by_value", "language.c", compiler="gcc", cflags=flags)
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "language.c")


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("form", forms_in("language.cpp"))
def test_cpp(form, compiler):
    manifest = slots(form, "language.cpp", compiler=compiler, libs=("atomic",))
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "language.cpp")
