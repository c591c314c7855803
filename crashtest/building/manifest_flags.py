"""Turns a manifest into compiler and linker flags."""

import re
from pathlib import Path

from crashtest.base.directories import NATIVE
from crashtest.building.compiler import CPP_SUFFIXES, Compiler
from crashtest.config.manifest import Manifest

# With -flto, the code is made in the link.
_FOR_THE_LINK = re.compile(r"-[LlOf]|-m(?!llvm)|-Wl,|-stdlib|-static-lib|-pthread|--param=")


def _own_flags(manifest: Manifest) -> list[str]:
    """A sanitizer is left out. Its code never ships, and cannot be loaded into another program. So
    is a flag that would put the source lines into another file."""
    own = (f for f in manifest.cflags if not f.startswith(("-fsanitize", "-gsplit-dwarf")))
    return ["-O2", "-pthread", *own]


def compile_flags(manifest: Manifest, source: Path) -> list[str]:
    """The flags for one source file. A -std meant for the other of C and C++ is an error, so it is
    left out.
    """
    is_cpp = source.suffix in CPP_SUFFIXES
    folders = (*manifest.include, manifest.path.parent, NATIVE / "include")
    own = (f for f in _own_flags(manifest) if not f.startswith("-std=") or ("++" in f) == is_cpp)
    return [*(f"-I{folder}" for folder in folders), *own]


def library_files(manifest: Manifest) -> list[Path]:
    """The libraries given as files, and those given by name that a -L flag leads to."""
    folders = [manifest.path.parent / flag[2:] for flag in manifest.cflags if flag.startswith("-L")]
    files = []
    for lib in manifest.libs:
        named = (folder / f"lib{lib}.{kind}" for folder in folders for kind in ("so", "a"))
        found = lib if isinstance(lib, Path) else next(filter(Path.is_file, named), None)
        files += [found] if found else []
    return files


def link_command(manifest: Manifest, compiler: Compiler, inputs: list[str]) -> list[str]:
    files = library_files(manifest)
    sources = (*manifest.sources, *manifest.bench_sources)
    has_cpp = any(source.suffix in CPP_SUFFIXES for source in sources) or any(
        re.search(rb"\0_Z[NnSd]", file.read_bytes()) for file in files
    )
    command = [*(compiler.cpp_command if has_cpp else compiler.command), *inputs]
    command += [flag for flag in _own_flags(manifest) if _FOR_THE_LINK.match(flag)]
    command.append("-Wl,--no-as-needed,--disable-new-dtags")  # so its folders beat LD_LIBRARY_PATH
    command += [str(lib) if isinstance(lib, Path) else f"-l{lib}" for lib in manifest.libs]
    for folder in dict.fromkeys(file.parent for file in files):
        command += ["-Xlinker", "-rpath", "-Xlinker", str(folder)]
    return command
