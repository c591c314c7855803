"""Reads the names of the test cases from the C files in allocators/, for pytest to run each."""

import re
from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "allocators"
_ENTRY = re.compile(r'TEST_CASE\((\w+)\)|\{"(\w+)",\s+\2\}')


def cases_in(pattern):
    text = "".join(path.read_text() for path in sorted(_FOLDER.glob(pattern)))
    names = [by_macro or by_hand for by_macro, by_hand in _ENTRY.findall(text)]
    assert names, f"{pattern} lists no cases"
    return names
