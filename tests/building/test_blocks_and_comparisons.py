"""The blocks and the comparisons of the machine code reach the search."""

import pytest
from support.forms import FOREIGN, X86_ONLY
from support.verdict_subjects import subject

from crashtest.base.records import C, unpack
from crashtest.base.steps import Step
from crashtest.building.build import build_target
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = X86_ONLY


@pytest.fixture(scope="module")
def scout():
    with Worker(build_target(subject(FOREIGN / "sizes.S"))) as worker:
        yield lambda size: worker.ask(
            Request("evict", (Step(size=size),), task=C.TASK_SCOUT, options=C.OPTION_LANDMARKS)
        )


def test_each_kind_of_comparison_gives_a_hint(scout):
    sizes = {hint.size for hint in unpack("struct hint", scout(150).hints)}
    assert sizes >= {173, 181, 191, 199, 211}


def test_each_case_of_a_jump_table_is_a_landmark(scout):
    major = {
        size: frozenset(key for key in scout(size).landmarks if key % 2 == 0)
        for size in range(145, 150)
    }
    assert major[145] == major[149]
    assert len(set(major.values())) == 4
