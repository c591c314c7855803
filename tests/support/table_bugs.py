"""The bugs that a macro can turn on in subjects/kinds/table.c, and how each must be reported."""

ADDS = 'st.builds("add k{} {}".format, st.integers(0, 1), st.sampled_from("abc"))'
DIFFERENCE = r" At byte \d+ they have .* where there should be .*\."
LOST = r"The contents are not those after the last step that returned\." + DIFFERENCE
LOST += r" `put k\d\d \w+` \(step 1\) had returned, and was lost\."
NEITHER = r"The contents are neither those before the step nor those after it\." + DIFFERENCE
SEQUEL = r"After recovery, a further `add k. .` leaves the wrong contents\." + DIFFERENCE
UNITS = r"ct_lost says that 1 are neither in use nor free\."

# The bug: its fault, property and strategy; the most steps that it needs; its reason and sentence.
BUGS = {
    "SWITCH_NOT_FLUSHED": (("evict", "durable", None), 1, "WRONG_CONTENTS", LOST),
    "TEXT_NOT_FLUSHED": (("evict", "durable", None), 1, "WRONG_CONTENTS", NEITHER),
    "WRITES_IN_PLACE": (("kill", "durable", None), 2, "WRONG_CONTENTS", NEITHER),
    "REDOES_LAST_ADD": (("kill", "durable", ADDS), 1, "WRONG_CONTENTS", NEITHER),
    "STAYS_READ_ONLY": (("kill", "disjoint", ADDS), 1, "WRONG_SEQUEL", SEQUEL),
    "FORGETS_DELETED": (("restart", "leak-bounded", None), 2, "LOST_UNITS", UNITS),
    "LOSES_ONE_IN_FLIGHT": (("kill", "leak-free", None), 1, "LOST_UNITS", UNITS),
}
