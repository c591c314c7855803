"""What a recovery cuts off a file cannot matter to it, and what it leaves still does."""

import pytest
from support.verdict_subjects import breaks, result_of, subject


@pytest.mark.parametrize("way", ["O_TRUNC", "truncate", "ftruncate"])
def test_images_that_differ_only_in_what_is_cut_off_need_one_recovery(way):
    result = result_of(subject("work_file.c", way), "page", ["recovers"])
    assert (result.properties, result.exhaustive) == ({"recovers": "held"}, True)
    assert result.states_checked < 200


def test_the_byte_before_the_cut_is_still_varied():
    assert "ct_open" in breaks(subject("work_file.c", "but-one"), "page").cause
