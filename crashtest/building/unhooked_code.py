"""Inspects a built file for code that the engine cannot observe.

The engine sees only code that was compiled with hooks, which are calls into it. Stores without
hooks must be found in a slower way, and a flush without one would cause false alarms.
"""

import os
import re
from pathlib import Path

from crashtest.building.assembly import rewriter
from crashtest.building.compiler import run_tool

_MAGIC = (b"\x7fELF", b"!<arch>", b"!<thin>")  # anything else is a linker script
_HOOKED_NAMES = re.compile(re.escape(rewriter.HOOKED_NAMES.encode()) + rb"([^\0]*)")
_CODE_SYMBOL = re.compile(rb"^[0-9a-f]+ [tTW] ([^@\s]+)", re.MULTILINE)
# What the linker adds from the C library and the compiler's own.
_RUNTIME = re.compile(
    rb"_init|_fini|(de)?register_tm_clones|frame_dummy|call_weak_fn|__do_global_dtors_aux|\$.*"
    rb"|atexit|at_quick_exit|_*pthread_atfork|__stack_chk_fail_local|_?_?etext|__\w+[sdtx][if]\d?"
    rb"|__cpu_indicator_init|(get|set)_\w*(cpu|features)[\w.]*|__aarch64_\w+|init_have_lse_atomics"
)
# With no plugin named, nm loads all that are installed, which can take 50 times as long as its
# work.
_NM = ("nm", "--plugin", os.devnull)


def has_hooks(file: Path) -> bool:
    return b"__tsan_init" in file.read_bytes()


def has_unhooked_code(file: Path) -> bool:
    """Whether it defines a function that the rewriter did not see, or could not follow."""
    contents = file.read_bytes()
    if rewriter.UNFOLLOWED_CODE.encode() in contents:
        return True
    hooked = {name for names in _HOOKED_NAMES.findall(contents) for name in names.split()}
    tables = [[], ["-D"]] if contents.startswith(_MAGIC[0]) else [[]]
    symbols = b"".join(run_tool([*_NM, "--defined-only", *table, file]) for table in tables)
    return not all(map(_RUNTIME.fullmatch, set(_CODE_SYMBOL.findall(symbols)) - hooked))


def has_flushes(file: Path) -> bool:
    """Whether it has a flush instruction. The rewriter replaces all that it sees, so any that is
    left has no hook.
    """
    if not file.read_bytes().startswith(_MAGIC):
        return False
    code = run_tool(["objdump", "-d", "--no-show-raw-insn", file]).decode(errors="replace")
    instructions = re.sub(r"<.*>|^\S.*", "", code, flags=re.MULTILINE)
    return bool(rewriter.FLUSH_MNEMONICS.search(instructions))
