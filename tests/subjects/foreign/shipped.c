/* Records whose source looks sound, or does not, and whose machine code decides. It builds on the
 * allocator of ../verdicts/. WAY chooses a record, and MENDED its sound twin. */
#include "slots.h"

#include <libpmem.h>
#include <stdlib.h>

#define APART __attribute__((noinline))
#define BARRIER() __asm__ volatile("" : : : "memory")

typedef uint64_t pair __attribute__((vector_size(16)));

struct wide {
    uint64_t words[6];
};

/* Each is whole if its two parts agree. */
union record {
    struct {
        uint64_t value;
        uint32_t is_valid;
    } note;
    struct __attribute__((packed)) {
        uint8_t tag;
        uint64_t offset : 48;
    } packed;
    struct {
        uint64_t tag : 8;
        uint64_t offset : 48;
    } aligned;
    pair both;
    struct wide wide;
    uint64_t words[16];
};

static const uint64_t EACH_BYTE = 0x010101010101;

static bool is_mended(void) {
    return getenv("MENDED");
}

/* The division takes long, so the store that does not need it goes first. */
static APART void write_swapped(union record *record, uint64_t number, uint64_t divisor) {
    record->note.value = number * EACH_BYTE / divisor;
    record->note.is_valid = 1; /* swapped */
}

static APART void write_deleted(union record *record, uint64_t number) {
    record->note.is_valid = 0;
    *(volatile uint8_t *)&record->note.value = number;
    *(volatile uint64_t *)&record->note.value = number * EACH_BYTE;
    record->note.is_valid = 1;
}

static APART void write_in_order(union record *record, uint64_t number) {
    record->note.is_valid = 0;
    BARRIER();
    record->note.value = number * EACH_BYTE;
    BARRIER();
    record->note.is_valid = 1;
}

static APART void write_packed(union record *record, uint64_t offset) {
    record->packed.offset = offset;
}

static APART void write_aligned(union record *record, uint64_t offset) {
    record->aligned.offset = offset;
}

static void write_pair(union record *record, uint64_t number) {
    if (is_mended()) {
        *(volatile pair *)&record->both = (pair){number, number};
    } else {
        *(volatile uint64_t *)&record->words[0] = number;
        *(volatile uint64_t *)&record->words[1] = number;
    }
}

/* No instruction is so wide, so libatomic copies it under a lock. */
static void write_wide(union record *record, uint64_t number) {
    struct wide next = {{number, number, number, number, number, number}};
    if (is_mended()) {
        __atomic_store_n((unsigned __int128 *)record, (unsigned __int128)number << 64 | number,
                         __ATOMIC_SEQ_CST);
    } else {
        __atomic_store(&record->wide, &next, __ATOMIC_SEQ_CST);
    }
}

/* With -mtune=intel the store is a plain one, and its fence comes only after it. */
static APART void write_published(union record *record, uint64_t number) {
    record->words[0] = number;
    flush(record, sizeof number);
    if (is_mended()) {
        fence();
    }
    __atomic_store_n(&record->words[8], number, __ATOMIC_SEQ_CST);
}

static void write_streamed(union record *record, uint64_t number) {
    pmem_memcpy(record, &number, sizeof number, PMEM_F_MEM_NONTEMPORAL | PMEM_F_MEM_NODRAIN);
    if (is_mended()) {
        pmem_drain();
    }
    *(volatile uint64_t *)&record->words[7] = number;
}

void before_alloc(void) {
    static volatile uint64_t one = 1;
    union record *record = spare;
    uint64_t number = record->words[15] % 100 + 1;
    put_word(&record->words[15], number);
    if (way_is("swapped") || way_is("deleted")) {
        if (is_mended()) {
            write_in_order(record, number);
        } else if (way_is("swapped")) {
            write_swapped(record, number, one);
        } else {
            write_deleted(record, number);
        }
    } else if (way_is("packed")) {
        (is_mended() ? write_aligned : write_packed)(record, number * EACH_BYTE);
    } else if (way_is("pair")) {
        write_pair(record, number);
    } else if (way_is("wide-atomic")) {
        write_wide(record, number);
    } else if (way_is("published")) {
        write_published(record, number);
    } else {
        write_streamed(record, number);
    }
    make_durable(record, sizeof *record);
}

int after_open(void) {
    const union record *record = spare;
    if (way_is("swapped") || way_is("deleted")) {
        return record->note.is_valid && (!record->note.value || record->note.value % EACH_BYTE);
    }
    if (way_is("packed")) {
        return record->packed.offset % EACH_BYTE != 0;
    }
    if (way_is("pair") || way_is("wide-atomic")) {
        return record->words[0] != record->words[1];
    }
    return record->words[0] < record->words[way_is("published") ? 8 : 7];
}
