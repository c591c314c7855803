"""The public headers of gc and what is built on it serve strict C, and C++ with C's linkage."""

import re
import subprocess
from pathlib import Path

import pytest

TARGETS = Path(__file__).parents[2] / "targets"
HEADERS = ["gc/makalu.h", "gc/rel/makalu_rel.h", "gc/atlas/atlas.h", "cowtree/cowtree.h"]
COMPILERS = {"c": ["gcc", "-std=c11"], "c++": ["g++", "-std=c++11"]}
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
DECLARATION = re.compile(r"^(?!typedef)\w[\w *]*?(\w+)\(", re.MULTILINE)


@pytest.mark.parametrize("language", COMPILERS)
@pytest.mark.parametrize("header", HEADERS)
def test_header_stands_alone_and_names_c_functions(header, language, tmp_path):
    text = (TARGETS / header).read_text()
    functions = DECLARATION.findall(text)
    lines = [f'#include "{TARGETS / header}"']
    lines += [f"void (*use_{name})(void) = (void (*)(void)){name};" for name in functions]
    if "ATLAS_MUTEX_INITIALIZER" in text:
        lines.append("struct atlas_mutex lock = ATLAS_MUTEX_INITIALIZER;")
    built = tmp_path / "user.o"
    command = [*COMPILERS[language], *STRICT, "-x", language, "-c", "-", "-o", built]
    subprocess.run(command, input="\n".join(lines) + "\n", text=True, check=True)
    needed = subprocess.check_output(["nm", "--undefined-only", built], text=True)
    assert functions
    assert set(re.findall(r"U (\w+)", needed)) == set(functions)
