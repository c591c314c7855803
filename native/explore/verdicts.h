/* What the recoveries of a request add up to, and checking an image in fresh processes. */
#ifndef VERDICTS_H
#define VERDICTS_H

#include "base/base.h"
#include <stdio.h>

struct verdicts {
    uint64_t deadline_ns;  /* 0 for none */
    bool awaits_violation; /* one was seen before a new start, and the deadline must not hide it */
    uint32_t sought;       /* the properties that have no violation yet */
    uint32_t slow_deaths;
    uint32_t hopeless_states; /* checked since no property could still be held */
    bool sampling;
};

extern struct verdicts *verdicts;
extern uint64_t *outcome_digests;

void verdicts_init(void);
void verdicts_clear(void);

/* Count the recovery that `outcome` describes. */
void verdicts_count(void);

/* Part of that: which properties its outcome judged, and which it hid. */
void verdicts_note_coverage(void);

/* Recover from the present image in a new process, with a deep probe, and if asked and nothing is
 * wrong so far, judge its capacity. */
void verdicts_check_afresh(bool by_capacity);

/* Make a violation of each sought property that `outcome` shows broken. It ends in this crash. */
void verdicts_report(struct crash crash, const uint32_t *lost, bool unrepeatable);

/* The target failed while the last leg ran, as `death` says. */
void verdicts_report_failure(const struct finding *death, uint32_t step, bool unrepeatable);

/* Whether more work can change nothing, or the time is up. */
bool verdicts_are_final(void);

void verdicts_write(FILE *stream);

#endif
