"""`crashtest bench --only programs` measures each of its figures."""

import json
import shutil

from support.command import crashtest


def test_every_figure_is_measured(tmp_path):
    done = crashtest("bench", "--only", "programs", "--seconds", 0.1, "--json", cwd=tmp_path)
    figures = json.loads(done.stdout)["programs"]
    assert (figures.pop("strace_slowdown") is None) == (not shutil.which("strace"))
    assert len(figures) == 3 and all(figure > 0 for figure in figures.values())
