#include "model/trace.h"

#include "base/escape.h"
#include "base/invariant.h"
#include "base/memory.h"
#include <string.h>

enum {
    SITE_BUCKETS = 4096
};

static struct {
    uint32_t count;
    uint32_t edition;
    uint32_t site_count;
    uint32_t name_count;
    uint32_t crash_count;
    bool after_kill;
    struct crash crashes[MAX_CRASHES + 1];
    const uint32_t *lost[MAX_CRASHES + 1];
    char names[MAX_FILES][NAME_BYTES];
    struct site sites[MAX_SITES];
    uint32_t site_callers[MAX_SITES];
    uint64_t site_hashes[MAX_SITES];
    uint32_t site_buckets[SITE_BUCKETS]; /* each has its latest site */
    uint32_t earlier_in_bucket[MAX_SITES];
} *trace;

const struct event *events;
static struct event *writable_events;
static uint8_t *written_bytes;

void trace_init(void) {
    trace = share(sizeof *trace);
    events = writable_events = share((MAX_EVENTS + 1) * sizeof *events);
    written_bytes = share(MAX_EVENTS + 1);
    trace->site_count = greatest(trace->site_count, 1);
}

void trace_clear(void) {
    writable_events[0] = (struct event){.kind = EVENT_START};
    trace_truncate(0);
    trace->count = 1;
    trace->name_count = 1;
    trace->crash_count = 0;
}

struct event *trace_next(void) {
    if (trace->count == MAX_EVENTS) {
        give_up(TROUBLE_LIMIT, "the trace is longer than %d events; use fewer --steps", MAX_EVENTS);
    }
    fault_around(&events[trace->count]);
    return &writable_events[trace->count];
}

void trace_commit(void) {
    __atomic_store_n(&trace->count, trace->count + 1, __ATOMIC_RELEASE); /* a kill may come now */
}

void trace_append(struct event event) {
    *trace_next() = event;
    trace_commit();
}

uint8_t trace_written_bytes(uint32_t store) {
    return events[store].flags & FLAG_OVER_CUT
               ? written_bytes[store]
               : differing_bytes(events[store].before, events[store].after);
}

void trace_set_written_bytes(uint8_t bytes) {
    written_bytes[trace->count] = bytes;
}

uint32_t trace_length(void) {
    return trace->count;
}

uint64_t trace_edition(void) {
    return (uint64_t)trace->edition << 32 | trace->count;
}

void trace_truncate(uint32_t length) {
    INVARIANT(length <= trace->count);
    trace->count = length;
    trace->edition++;
}

struct event *trace_load_events(uint32_t count) {
    trace_truncate(0);
    trace->count = count;
    return writable_events;
}

char *trace_load_names(uint32_t count) {
    trace->name_count = count;
    return (char *)trace->names;
}

void trace_end_in_crash(uint32_t number, struct crash crash, const uint32_t *lost) {
    INVARIANT(number <= MAX_CRASHES);
    trace_truncate(crash.point);
    trace->crashes[number] = crash;
    trace->lost[number] = lost;
    trace->crash_count = number + 1;
    trace_append((struct event){.kind = EVENT_CRASH, .after = number});
}

uint32_t trace_crash_count(void) {
    return trace->crash_count;
}

const struct crash *trace_crash(uint32_t number) {
    return &trace->crashes[number];
}

const uint32_t *trace_lost(uint32_t number) {
    return trace->lost[number];
}

void trace_set_after_kill(bool after_kill) {
    trace->after_kill = after_kill;
}

bool trace_is_after_kill(void) {
    return trace->after_kill;
}

uint32_t trace_name(const char *name) {
    for (uint32_t number = 1; number < trace->name_count; number++) {
        if (strcmp(trace->names[number], name) == 0) {
            return number;
        }
    }
    if (trace->name_count == MAX_FILES || strlen(name) >= NAME_BYTES) {
        give_up(TROUBLE_LIMIT, "the heap has over %d file names, or one of over %d bytes",
                MAX_FILES, NAME_BYTES - 1);
    }
    strcpy(trace->names[trace->name_count], name);
    return trace->name_count++;
}

uint32_t trace_site(const struct site *site, uint32_t callers) {
    if (!site->frames[0]) {
        return 0;
    }
    INVARIANT(callers < trace->site_count);
    uint64_t hash = 0;
    for (int depth = 0; depth < SITE_DEPTH && site->frames[depth]; depth++) {
        hash = mix(hash, site->frames[depth]);
    }
    uint32_t *bucket = &trace->site_buckets[(hash + callers) % SITE_BUCKETS];
    for (uint32_t known = *bucket; known; known = trace->earlier_in_bucket[known]) {
        if (trace->site_hashes[known] == hash && trace->site_callers[known] == callers) {
            return known;
        }
    }
    if (trace->site_count == MAX_SITES) {
        give_up(TROUBLE_LIMIT, "the target writes the heap from over %d call paths", MAX_SITES);
    }
    uint32_t number = trace->site_count++;
    trace->sites[number] = *site;
    trace->site_callers[number] = callers;
    trace->site_hashes[number] = hash;
    trace->earlier_in_bucket[number] = least(*bucket, number - 1); /* even if two threads race */
    __atomic_store_n(bucket, number, __ATOMIC_RELEASE);
    return number;
}

const char *trace_name_at(uint32_t number) {
    return trace->names[number];
}

const struct site *trace_site_at(uint32_t number) {
    return &trace->sites[number];
}

bool trace_site_starts_with(uint32_t number, const struct site *start) {
    int depth = 0;
    while (depth < SITE_DEPTH && start->frames[depth] &&
           start->frames[depth] == trace->sites[number].frames[depth]) {
        depth++;
    }
    return depth == SITE_DEPTH || (depth && !start->frames[depth]);
}

const uint32_t *trace_site_callers(void) {
    return trace->site_callers;
}

bool trace_has_spare_sites(void) {
    return trace->site_count < MAX_SITES / 2;
}

uint32_t trace_name_count(void) {
    return trace->name_count;
}

uint32_t trace_site_count(void) {
    return trace->site_count;
}

uint64_t trace_site_hash(uint32_t index) {
    if (index >= trace->count) {
        return 1;
    }
    return mix(trace->site_hashes[events[index].site], events[index].kind);
}

uint64_t trace_fingerprint(uint32_t count) {
    uint64_t hash = 0;
    for (uint32_t index = 0; index < count; index++) {
        const struct event *event = &events[index];
        hash = mix(hash, event->location ^ (uint64_t)event->kind << 56 ^ (uint64_t)event->thread);
    }
    return hash;
}
