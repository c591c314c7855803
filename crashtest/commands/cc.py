"""Carries out `crashtest cc`, which calls the compiler for C and C++ alike.

It adds only debugging information, for the reports, and crashtest's headers.
"""

import shutil
import subprocess
from collections.abc import Sequence

from crashtest.base.directories import NATIVE
from crashtest.building.compiler import wrapped_compiler


def main(arguments: Sequence[str]) -> int:
    compiler = wrapped_compiler()
    if all(word.startswith("-") and word != "-" for word in arguments):  # a question, such as -v
        return subprocess.call([*compiler.command, *arguments])
    added = ["-g", "-gdwarf-4", "-fPIC", "-idirafter", str(NATIVE / "include")]
    if {"-c", "-S", "-E", "-M", "-MM", "-r"}.isdisjoint(arguments) and shutil.which(
        compiler.cpp_command[0]
    ):
        added += ["-pthread", "-Wl,--push-state,--as-needed", "-lstdc++", "-lm", "-Wl,--pop-state"]
    return subprocess.call([*compiler.command, *arguments, *added])
