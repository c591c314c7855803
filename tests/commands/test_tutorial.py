"""The tutorial's commands give the output that it shows, where `...` stands for anything."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from crashtest.base.errors import CannotTestError
from crashtest.commands.init_project import write_project

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
SEPARATOR = "-- next command --"


def test_tutorial(tmp_path):
    sessions = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
    parts = [part.split("\n", 1) for part in re.split(r"^\$ ", sessions, flags=re.MULTILINE)[1:]]
    script = "".join(f"{command}\necho '{SEPARATOR}'\n" for command, _ in parts)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-c", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert re.fullmatch(r"found   mine: .* Until it is shrunk: crashtest replay \S+\n", done.stderr)
    outputs = done.stdout.split(f"{SEPARATOR}\n")[:-1]
    assert len(outputs) == len(parts) > 8
    for (command, shown), output in zip(parts, outputs, strict=True):
        pattern = ".*".join(map(re.escape, shown.split("...")))
        assert re.fullmatch(pattern, output, re.DOTALL), f"$ {command}\n{output}"


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "target.toml").write_text("mine")
    with pytest.raises(CannotTestError, match=r"already has target\.toml"):
        write_project(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["target.toml"]
    assert (tmp_path / "target.toml").read_text() == "mine"
