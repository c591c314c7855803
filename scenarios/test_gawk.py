"""The backup in the gawk example is what repairs the heap. test_exec.py runs its README."""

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


def test_same_script_fails_if_its_backup_is_not_put_back():
    result = killed("./backed-up.sh {dir} -f count.awk", f"{HEAP} gawk -f check.awk", rounds=50)
    assert result.properties == {"recovers": "broken"}
