"""Every load and store of C, C++ and Rust is seen, and named by the user's own line."""

import os
import shutil
import subprocess

import pytest
from support.forms import (
    COMPILERS,
    FOREIGN,
    X86_ONLY,
    assert_passes,
    assert_twin_is_caught,
    forms_in,
    slots,
)

pytestmark = X86_ONLY


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("form", forms_in("language.c"))
def test_c(form, compiler):
    flags = ("-mcx16", "-fno-strict-aliasing")
    manifest = slots(form, "language.c", compiler=compiler, cflags=flags)
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "language.c")


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("form", forms_in("language.cpp"))
def test_cpp(form, compiler):
    manifest = slots(form, "language.cpp", compiler=compiler, libs=("atomic",))
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "language.cpp")


@pytest.fixture(scope="module")
def rust_library(tmp_path_factory):
    rustc = shutil.which("rustc") or shutil.which(os.path.expanduser("~/.cargo/bin/rustc"))
    if not rustc:
        pytest.skip("needs rustc")
    library = tmp_path_factory.mktemp("rust") / "liblanguage.so"
    flags = ["--edition", "2021", "-O", "-g", "--crate-type", "cdylib"]
    subprocess.run([rustc, *flags, FOREIGN / "language.rs", "-o", library], check=True)
    return library


@pytest.mark.parametrize("form", forms_in("language.rs"))
def test_rust(form, rust_library):
    manifest = slots(form, libs=(rust_library,))
    assert_passes(manifest, in_process=form != "panic")
    assert_twin_is_caught(manifest, "language.rs")
