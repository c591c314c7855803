"""Says whether crashtest can run on this machine at all.

The engine needs Linux's system calls, glibc's loader, and a processor whose instructions it can
follow. This file must load anywhere, so it imports nothing that is particular to a system.
"""

import platform
import sys

from crashtest.base.errors import CannotTestError

_PROCESSORS = ("x86_64", "aarch64")


def _mismatch() -> str | None:
    system, processor = platform.system(), platform.machine()
    if system != "Linux":
        return f"runs {'macOS' if system == 'Darwin' else system or 'another system'}"
    if processor not in _PROCESSORS:
        return f"has another processor ({processor})"
    if sys.maxsize < 1 << 32:
        return "runs 32-bit programs"
    if platform.libc_ver()[0] != "glibc":
        return "has musl or another C library"
    return None


def require_supported() -> None:
    if mismatch := _mismatch():
        raise CannotTestError(
            f"this machine {mismatch}, but testing needs 64-bit Linux with glibc on x86-64 or "
            "AArch64, such as Debian in a container or a virtual machine."
        )
