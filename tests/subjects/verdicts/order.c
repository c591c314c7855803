/* A record whose last word says that it is whole, written in many ways. */
#include "slots.h"

#include <emmintrin.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

struct record {
    long long body[4];
    long long commit;
};

static struct record *record_in_heap(void) {
    return (struct record *)((char *)spare + (way_is("write-across-sectors") ? 504 : 0));
}

static void stream_words(struct record *record, long long number) {
    for (int word = 0; word < 4; word++) {
        _mm_stream_si64(&record->body[word], number);
    }
    if (way_is("stream-fence-stream")) {
        _mm_sfence();
    }
    if (way_is("stream-store")) {
        *(volatile long long *)&record->commit = number;
    } else {
        _mm_stream_si64(&record->commit, number);
    }
}

static void store_record(struct record *record, const struct record *next) {
    if (way_is("memcpy")) {
        memcpy(record, next, sizeof *record);
    } else if (way_is("assignment")) {
        *record = *next;
    } else if (way_is("memset")) {
        memset(record, next->commit, sizeof *record);
    } else if (way_is("memcpy-store")) {
        memcpy(record->body, next->body, sizeof record->body);
        record->commit = next->commit;
    } else {
        stream_words(record, next->commit);
    }
}

void make_durable(const void *address, size_t size) {
    flush(address, size);
    fence();
    if (way_is("write") || way_is("writev") || way_is("write-across-sectors")) {
        fdatasync(heap_file);
    }
}

void before_alloc(void) {
    struct record *record = record_in_heap();
    long long number = record->commit % 100 + 1;
    struct record next = {{number, number, number, number}, number};
    struct iovec parts[] = {{next.body, sizeof next.body}, {&next.commit, sizeof next.commit}};
    off_t offset = (char *)record - (char *)heap;
    if (way_is("writev")) {
        (void)!pwritev(heap_file, parts, 2, offset);
    } else if (way_is("write") || way_is("write-across-sectors")) {
        (void)!pwrite(heap_file, &next, sizeof next, offset);
    } else {
        put_word((uint64_t *)&record->commit, 0);
        store_record(record, &next);
    }
    make_durable(record, sizeof *record);
}

int after_open(void) {
    const struct record *record = record_in_heap();
    for (int word = 0; record->commit && word < 4; word++) {
        if (record->body[word] != record->commit) {
            return -1;
        }
    }
    return 0;
}
