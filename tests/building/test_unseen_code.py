"""Whatever may run without hooks lowers the claim, and the summary names it."""

import pytest
from support.forms import X86_ONLY, assert_passes, check, slots

from crashtest.base.errors import CannotTestError

pytestmark = X86_ONLY


def assert_is_sampled(manifest, words):
    result = check(manifest, fault="kill")
    assert result.properties == {"recovers": "held"}
    assert not result.exhaustive
    assert words in " ".join(result.notes)


@pytest.mark.parametrize("form", ["mapped", "protected", "by_system_call", "made_early"])
def test_code_that_the_target_makes(form):
    assert_is_sampled(slots(form, "unseen.c"), "code that the target made as it ran")


@pytest.mark.parametrize(
    "way", ["AFTER_DATA", "CALLED_AS_DATA", "WRITABLE", "RELOCATED", "SEGMENT"]
)
def test_code_that_is_in_doubt(way):
    manifest = slots("hidden", "unseen.c", cflags=(f"-D{way}",))
    assert_is_sampled(manifest, "untranslated code in target.so")


@pytest.mark.parametrize("way", ["WRITABLE", "RELOCATED"])
def test_code_that_can_change_is_refused_where_its_flushes_matter(way):
    with pytest.raises(CannotTestError, match=r"target\.so has code that is writable or"):
        check(slots("hidden", "unseen.c", cflags=(f"-D{way}",)))


def test_an_instruction_whose_reach_is_not_known():
    assert_is_sampled(slots("by_table", "unseen.c"), "an instruction that")


def test_the_same_library_is_exhaustive_while_it_does_none_of_that():
    assert_passes(slots("hidden", "unseen.c"))
