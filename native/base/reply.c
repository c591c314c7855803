#include "base/reply.h"

#include <stdio.h>

static struct reply *reply;

void reply_init(struct reply *room) {
    reply = room;
}

void reply_clear(void) {
    *reply = (struct reply){0};
}

const struct reply *reply_so_far(void) {
    return reply;
}

void reply_set_trouble(enum trouble trouble, const char *text) {
    if (reply->trouble == TROUBLE_UNTRANSLATED) {
        return; /* any other may be due to the process that ended for it */
    }
    reply->trouble = trouble;
    snprintf(reply->text, sizeof reply->text, "%s", text);
}

void reply_add_caveat(enum caveat caveat) {
    reply->caveats |= caveat;
}

void reply_name_cause(enum caveat caveat, const char *name) {
    char *field = caveat == CAVEAT_FORKED           ? reply->slow_call
                  : caveat == CAVEAT_UNSEEN_READS   ? reply->unseen_read
                  : caveat == CAVEAT_UNSEEN_STORES  ? reply->unseen_store
                  : caveat == CAVEAT_UNSEEN_CHANGES ? reply->unseen_change
                                                    : reply->outside_file;
    snprintf(field, NAME_BYTES, "%s", name);
}

void reply_note_reached(uint32_t reach) {
    reply->reached |= reach;
}

void reply_note_judged(uint32_t properties) {
    reply->judged |= properties;
}

void reply_note_blocked(uint32_t properties) {
    reply->blocked |= properties;
}

void reply_count_change(void) {
    __atomic_add_fetch(&reply->allocations, 1, __ATOMIC_RELAXED);
}

void reply_count_state(void) {
    reply->states++;
}

void reply_count_violation(void) {
    reply->violation_count++;
}

void reply_count_real_kill(void) {
    reply->real_kills++;
}

void reply_count_later_crash(void) {
    reply->later_crashes++;
}

void reply_count_capacity_check(void) {
    reply->capacity_checks++;
}

void reply_note_chain(uint32_t crashes) {
    reply->longest_chain = greatest(reply->longest_chain, crashes);
}

void reply_note_trace_length(uint32_t length) {
    reply->events_recorded = greatest(reply->events_recorded, length);
}

void reply_set_fingerprint(uint64_t fingerprint) {
    reply->fingerprint = fingerprint;
}

void reply_add_time(uint64_t time_ns) {
    reply->timed_ns += time_ns;
}

void reply_set_creation(uint32_t end, uint64_t fingerprint) {
    reply->creation_end = end;
    reply->creation_fingerprint = fingerprint;
}

void reply_count_refusal(void) {
    reply->refusals++;
}

void reply_count_image(void) {
    reply->images++;
}

void reply_add_work(uint64_t work) {
    reply->work += work;
}

void reply_count_stretch(void) {
    reply->stretches++;
}

void reply_note_state_time(uint64_t ns) {
    reply->quickest_ns = reply->quickest_ns ? least(reply->quickest_ns, ns) : ns;
}
