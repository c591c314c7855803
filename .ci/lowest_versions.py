"""Prints a pip requirement for the lowest version of each package that pyproject.toml allows.

It covers what users install and what builds the wheel. Of the development tools it takes only
pytest's plugins, since the tests run beside them.
"""

import re
import sys
import tomllib
from pathlib import Path

_LOWER_BOUND = re.compile(r"([\w.\[\]-]+)[^;]*?(?:>=|~=|==)\s*([\w.]+)[^;]*(;.*)?")


def lowest(requirement: str) -> str:
    bound = _LOWER_BOUND.fullmatch(requirement)
    if not bound:
        sys.exit(f'"{requirement}" in pyproject.toml needs a lower bound, so that it can be tested')
    return f"{bound[1]}=={bound[2]}{bound[3] or ''}"


def main(path: Path) -> None:
    settings = tomllib.loads(path.read_text())
    tools = settings["project"]["optional-dependencies"]["dev"]
    for requirement in [
        *settings["build-system"]["requires"],
        *settings["project"]["dependencies"],
        *(tool for tool in tools if tool.startswith("pytest-")),
    ]:
        print(lowest(requirement))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
