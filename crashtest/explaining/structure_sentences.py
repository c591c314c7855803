"""Says what is wrong with a data structure: its contents, or an answer that it gave.

The findings come from the engine's oracle/structure_findings.c and kinds/structure.c.
"""

from collections.abc import Callable

from crashtest.base.records import C, Record, text_of
from crashtest.explaining.step_listing import Story, quoted_answer


def _difference(finding: Record) -> str:
    text = text_of(finding.text)
    return f" At byte {finding.offset:,} they have {text}." if text else ""


def _lost_op(finding: Record, story: Story) -> str:
    if not finding.lost_op:
        return ""
    if story.has_returned(finding.lost_op):
        return f" {story.step_of(finding.lost_op)} had returned, and was lost."
    return f" {story.step_of(finding.lost_op)} was there after an earlier crash, and was lost."


def _wrong_contents(finding: Record, story: Story) -> str:
    if finding.actual and finding.other:
        return "The first step after recovery left contents that it gives on no allowed state."
    if finding.actual:
        return "Steps that overlapped left contents that no order of them gives, before any crash."
    if finding.object:
        what = "are not those of the last checkpoint"
    elif finding.expected > 1:
        what = "fit no choice of the steps in flight, in any order"
    elif finding.expected:
        what = "are neither those before the step nor those after it"
    else:
        what = "are not those after the last step that returned"
    return f"The contents {what}.{_difference(finding)}{_lost_op(finding, story)}"


def _wrong_sequel(finding: Record, story: Story) -> str:
    operation = story.describe_operation(finding.other)
    detail = _difference(finding)
    return f"After recovery, a further `{operation}` leaves the wrong contents.{detail}"


def _wanted(finding: Record) -> str:
    """What the operation does in a run without a crash, in place of giving its answer."""
    if not finding.wanted.digest:
        return "gives no answer"
    wanted = quoted_answer(finding.wanted)
    if wanted == quoted_answer(finding.given):
        return f"gives an answer that differs after its first {C.KEPT_ANSWER_BYTES} bytes"
    return f"answers {wanted}"


def _answered(finding: Record, story: Story) -> str:
    return f"{story.step_of(finding.object)} answered {quoted_answer(finding.given)}"


def _wrong_answer(finding: Record, story: Story) -> str:
    why = {
        C.CLASH_WITH_EVERY_ORDER: "No order of the steps gives that",
        C.CLASH_WITH_OTHER_ANSWERS: "No order of the steps gives both that and the other answers",
        C.CLASH_WITH_CONTENTS: "No order of the steps gives both that and the contents they left",
    }[finding.actual]
    return (
        f"{_answered(finding, story)}. {why}, whatever a crash leaves. In one that leaves the same "
        f"contents, it {_wanted(finding)}."
    )


def _answer_taken_back(finding: Record, story: Story) -> str:
    need = (
        f" That answer needs {story.step_of(finding.other)}, which was still in flight, to come "
        "first."
        if finding.other
        else ""
    )
    return (
        f"{_answered(finding, story)}, and the crash took that back.{need} In the order that "
        f"leaves the contents after the crash, it {_wanted(finding)}."
    )


def _wrong_further_answer(finding: Record, story: Story) -> str:
    return (
        f"After recovery, a further `{story.describe_operation(finding.other)}` answers "
        f"{quoted_answer(finding.given)}. With the same contents and no crash, it "
        f"{_wanted(finding)}."
    )


_SENTENCES: dict[int, Callable[[Record, Story], str]] = {
    C.REASON_WRONG_CONTENTS: _wrong_contents,
    C.REASON_WRONG_SEQUEL: _wrong_sequel,
    C.REASON_WRONG_ANSWER: _wrong_answer,
    C.REASON_ANSWER_TAKEN_BACK: _answer_taken_back,
    C.REASON_WRONG_FURTHER_ANSWER: _wrong_further_answer,
}
REASONS = frozenset(_SENTENCES)


def sentence(finding: Record, story: Story) -> str:
    return _SENTENCES[finding.reason](finding, story)
