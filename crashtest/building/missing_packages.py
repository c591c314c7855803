"""Tells a build that lacks one of the system's packages from a build that is broken.

The first skips a test, and so keeps CI green with nothing tested. In doubt, a build is broken.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.config.manifest import Manifest

_ERROR = re.compile(r"\berror\b:|multiple definition|undefined reference|cannot find")
_SUMMARY = re.compile(r"ld returned \d+ exit status|linker command failed")
_HEADER = re.compile(
    r"(?P<source>.+?):(?P<line>\d+):(\d+:)? fatal error: "
    r"(?:(?P<gcc>.+): No such file or directory|'(?P<clang>.+)' file not found.*)"
)
_LIBRARY = re.compile(r"(?:cannot find|unable to find library) -l([^\s:]+)")
_EXCERPT = re.compile(r"\s*\d*\s+\| ")


def _folders_after(flag: str, manifest: Manifest) -> Iterator[Path]:
    for word, following in zip(manifest.cflags, (*manifest.cflags[1:], ""), strict=False):
        if word.startswith(flag):
            yield Path(word.removeprefix(flag) or following)


def _own_folders(flag: str, manifest: Manifest) -> list[Path]:
    """Those that a flag names by a relative path, or under the manifest's folder."""
    top = manifest.path.parent
    folders = _folders_after(flag, manifest)
    return [top / each for each in folders if not each.is_absolute() or each.is_relative_to(top)]


def _is_system_header(manifest: Manifest, complaint: re.Match[str]) -> bool:
    """It is included with angle brackets, and the project shows no sign of having had it."""
    name = Path(complaint["gcc"] or complaint["clang"])
    source = manifest.path.parent / complaint["source"]
    lines = source.read_text(errors="replace").split("\n") if source.is_file() else []
    if f"<{name}>" not in "".join(lines[int(complaint["line"]) - 1 :][:1]):
        return False
    top = manifest.path.parent
    folders = [top, *(each for each in manifest.include if each.is_relative_to(top))]
    folders += _own_folders("-I", manifest)
    return all(
        folder.is_dir() and not (folder / name.parts[0]).exists() for folder in folders
    ) and not any(file.name == name.name for folder in folders for file in folder.rglob("*.h*"))


def _is_system_library(manifest: Manifest, name: str) -> bool:
    """With a -L flag into the project it may be the project's own, unless the hint names it."""
    is_hinted = re.search(rf"\b(lib)?{re.escape(name)}\b", manifest.install_hint)
    return bool(is_hinted) or not _own_folders("-L", manifest)


def _missing_in(manifest: Manifest, line: str) -> str | None:
    if (header := _HEADER.fullmatch(line)) and _is_system_header(manifest, header):
        return f"<{header['gcc'] or header['clang']}>"
    if (library := _LIBRARY.search(line)) and _is_system_library(manifest, library[1]):
        return f"lib{library[1]}"
    return None


def why_unavailable(manifest: Manifest, error: CannotTestError) -> str | None:
    """A sentence, if all that went wrong is the lack of what the manifest says how to install."""
    lines = str(error).splitlines()
    complaints = (
        line
        for line in lines
        if _ERROR.search(line) and not _SUMMARY.search(line) and not _EXCERPT.match(line)
    )
    missing = [_missing_in(manifest, line) for line in complaints]
    if not (manifest.install_hint and missing and all(missing)):
        return None
    return f"cannot be built here, without {missing[0]}. It needs: {manifest.install_hint}"
