"""A kill damages gawk's persistent heap, and a backup taken before the run repairs it."""

import shutil
from pathlib import Path

import pytest

from crashtest.config.options import Options
from crashtest.output.text_report import format_result
from crashtest.programs import runner
from crashtest.programs.program import Program

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "gawk"
HEAP = "GAWK_PERSIST_FILE={dir}/heap"

pytestmark = [pytest.mark.crash, pytest.mark.skipif(not shutil.which("gawk"), reason="needs gawk")]


@pytest.fixture(autouse=True)
def _in_example(monkeypatch):
    monkeypatch.chdir(EXAMPLE)


def killed(command, checker, rounds):
    program = Program(tuple(command.split()), checker, "./setup.sh {dir}", timeout=10)
    options = Options(workloads=rounds, jobs=1, crashes=1)
    (result,) = runner.run(program, ["kill"], options)
    print(format_result(result))
    return result


def test_kill_damages_the_heap():
    result = killed(f"env {HEAP} gawk -f count.awk", f"{HEAP} gawk -f check.awk", rounds=50)
    assert (result.target, result.properties) == ("gawk", {"recovers": "broken"})


def test_backup_repairs_the_heap():
    script = "./backed-up.sh {dir} -f"
    result = killed(f"{script} count.awk", f"{script} check.awk", rounds=4)
    assert result.properties == {"recovers": "held"}
    assert "real kills" in result.notes[0]


def test_same_script_fails_if_its_backup_is_not_put_back():
    result = killed("./backed-up.sh {dir} -f count.awk", f"{HEAP} gawk -f check.awk", rounds=50)
    assert result.properties == {"recovers": "broken"}
