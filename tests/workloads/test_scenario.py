"""A Scenario turns into the steps that were written, and refuses mistakes as they are made."""

import pytest

from crashtest.base.steps import Kind, Step
from crashtest.scenario import Scenario


def test_steps_name_their_objects_threads_and_transactions():
    s = Scenario()
    first = s.alloc(40)
    with s.thread(1, pause=3), s.transaction():
        s.alloc(50)
        s.free(first)
    s.reopen(times=2)
    assert s.steps == (
        Step(Kind.ALLOC, 40, label=1),
        Step(Kind.TRANSACTION, repeat=2, thread=1, pause=3),
        Step(Kind.ALLOC, 50, thread=1, pause=3, label=3),
        Step(Kind.FREE, thread=1, pause=3, label=1),
        Step(Kind.REOPEN, repeat=2),
    )


def test_an_abort_brings_back_what_it_freed_and_takes_away_what_it_allocated():
    s = Scenario()
    old = s.alloc(8)
    with s.transaction(abort=True):
        s.free(old)
        new = s.alloc(8)
    s.free(old)
    with pytest.raises(ValueError, match="step 1 was freed in step 5"):
        s.write(old)
    with pytest.raises(ValueError, match="step 4 was allocated in a transaction that was aborted"):
        s.free(new)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.alloc(0), "size must be a whole number from 1"),
        (lambda s: s.alloc(1 << 32), "size must be a whole number from 1"),
        (lambda s: s.free(Scenario().alloc(8)), "did not come from this scenario"),
        (lambda s: s.free(s.alloc(8)), "can touch it only once"),
        (lambda s: s.reopen(), r"reopen\(\) cannot be part of a transaction"),
        (lambda s: s.end_thread(), "thread 0 cannot end"),
        (lambda s: s.thread(1).__enter__(), "stays on one thread"),
        (lambda s: s.transaction().__enter__(), "do not nest"),
        (lambda s: s.steps, "inside one of its own transactions"),
        (lambda s: None, "the number of steps in a transaction"),
    ],
)
def test_a_mistake_is_named_and_its_transaction_leaves_no_steps(mistake, message):
    s = Scenario()
    with pytest.raises(ValueError, match=message), s.transaction():
        mistake(s)
    assert s.steps == ()
