/* Adds up the recoveries of a request: which properties were judged, which were broken, and whether
 * more work is of any use. Before an image counts as a violation, it is checked here again in a new
 * process. */
#ifndef VERDICTS_H
#define VERDICTS_H

#include "base/base.h"
#include <stdio.h>

struct verdict_settings {
    uint32_t sought;    /* a mask of the properties to find violations of */
    bool is_timed;      /* the reply is to say how quick a recovery can be */
    bool ends_early;    /* soon after the first violation, so that the user hears of it */
    bool keeps_digests; /* of what each recovery showed, for the engine's own tests */
    bool in_debugger;   /* the recovery that counts runs in the worker itself */
};

/* What it takes to show a violation again. */
enum evidence {
    EVIDENCE_PLAIN,  /* its crashes, and one recovery */
    EVIDENCE_SAMPLE, /* the further checks that a sampled image gets too */
    EVIDENCE_TRACE   /* the run cannot be repeated, so its trace is the only record */
};

void verdicts_init(void);
void verdicts_begin(struct verdict_settings settings);

/* No failure waits to be confirmed, so the deadline holds again. */
void verdicts_resume_clock(void);

/* The sought properties that have no violation yet. */
uint32_t verdicts_sought(void);

/* A recovery hung or ate memory. Few of those can be afforded. */
void verdicts_note_slow_death(void);

/* The trace is the record of a violation, and must go into the reply. */
void verdicts_keep_trace(void);
bool verdicts_need_trace(void);

/* Count the recovery that recovery_outcome describes. */
void verdicts_count(void);

/* Only the work of one that was no new state. */
void verdicts_count_work(void);

/* The same for an image that needed no recovery. */
void verdicts_count_image(void);

/* Part of that: which properties its outcome judged, and which it hid. */
void verdicts_note_coverage(void);

/* Recover from the present image in a new process, and use it further in depth. If nothing is wrong
 * so far, do so by a mask of other approaches too, and if asked judge its capacity. Returns whether
 * an approach gave an outcome that was not known to be right, but is. */
bool verdicts_check_afresh(bool by_capacity, uint32_t approaches);

/* Make a violation of each sought property that recovery_outcome shows broken. It ends in this
 * crash. */
void verdicts_report(struct crash crash, const uint32_t *lost, enum evidence evidence);

/* The target failed while the last leg ran, as `death` says. */
void verdicts_report_failure(const struct finding *death, uint32_t step, enum evidence evidence);

/* Whether more work can change nothing. */
bool verdicts_are_final(void);

/* Whether an earlier property hides all that is sought, and the images that are granted for that
 * case are half spent. The rest should go to many points, and not to the first few. */
bool verdicts_hope_is_fading(void);

/* For the reply: the violations, and the digests if they were kept. */
void verdicts_write(FILE *stream);
const uint64_t *verdicts_digests(uint32_t *count);

#endif
