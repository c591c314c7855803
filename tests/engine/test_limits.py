"""A run that passes one of the engine's limits is refused by name, and the worker can go on."""

import pytest
from support.planting import run
from support.toys import toy

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Kind, Operation, Step
from crashtest.building.build import build_target
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

LIMITS = {
    "files": "created over 4096 files",
    "long_name": "or one of over 255 bytes",
    "large_file": "1 TiB or larger",
    "threads": "over 256 threads",
    "events": "longer than 30000000 events",
    "call_paths": "over 65536 call paths",
}


@pytest.mark.parametrize("excess", LIMITS)
def test_a_target_past_a_limit(excess, tmp_path):
    manifest = toy(tmp_path, f"excess EXCESS={excess}", redirect="/toy-heap")
    with pytest.raises(CannotTestError, match=f"toy is past a limit: .*{LIMITS[excess]}"):
        run(manifest, "restart", workloads=1, steps=1)


def test_a_workload_past_a_limit(tmp_path):
    many = (Step(), *[Step(Kind.SCRATCH, repeat=1 << 16)] * 16)
    with Worker(build_target(toy(tmp_path))) as worker:
        with pytest.raises(CannotTestError, match="over 1000000 operations"):
            worker.ask(Request("restart", many, task=C.TASK_RECORD))
        large = (Operation(bytes(1 << 20)),) * 1024
        with pytest.raises(CannotTestError, match="limited to 1 GiB together"):
            worker.ask(Request("restart", (), operations=large))
        assert worker.ask(Request("restart", (Step(),))).record.states == 1
