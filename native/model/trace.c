#include "model/trace.h"

#include <string.h>

struct trace *trace;
struct event *events;

void trace_init(void) {
    trace = share(sizeof *trace);
    events = share((MAX_EVENTS + 1) * sizeof *events);
    trace->site_count = greatest(trace->site_count, 1);
}

void trace_clear(void) {
    events[0] = (struct event){.kind = EVENT_START};
    trace->count = 1;
    trace->name_count = 1;
    trace->crash_count = 0;
    trace->knows_process = false;
}

void trace_overflow(void) {
    give_up(TROUBLE_LIMIT, "the trace is longer than %d events; use fewer --steps", MAX_EVENTS);
}

void trace_append(struct event event) {
    *trace_next() = event;
    trace_commit();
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

uint32_t trace_site(const struct site *site) {
    if (!site->frames[0]) {
        return 0;
    }
    uint64_t hash = 0;
    for (int depth = 0; depth < SITE_DEPTH && site->frames[depth]; depth++) {
        hash = mix(hash, site->frames[depth]);
    }
    size_t slot = hash % COUNT(trace->site_table);
    for (; trace->site_table[slot]; slot = (slot + 1) % COUNT(trace->site_table)) {
        if (trace->site_hashes[trace->site_table[slot]] == hash) {
            return trace->site_table[slot];
        }
    }
    if (trace->site_count == MAX_SITES) {
        give_up(TROUBLE_LIMIT, "the target writes the heap from over %d call paths", MAX_SITES);
    }
    uint32_t number = trace->site_count++;
    trace->sites[number] = *site;
    trace->site_hashes[number] = hash;
    __atomic_store_n(&trace->site_table[slot], number, __ATOMIC_RELEASE);
    return number;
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
