#include "journal.h"

#include <string.h>

#include "block.h"
#include "session.h"

struct record {
    PP start;
    uint32_t size;
};

/* The record that ends `end` bytes into `records`. Its last word is packed like an extent. */
static struct record record_before(const struct undolog_journal *journal, uint32_t end) {
    uint64_t word = *(const undolog_word *)(journal->records + end - sizeof word);
    return (struct record){undolog_extent_first(word), undolog_extent_count(word)};
}

static void publish(struct undolog_journal *journal, union undolog_agenda agenda) {
    __atomic_store_n(&journal->agenda.word, agenda.word, __ATOMIC_RELAXED);
    persist_flush_line(&journal->agenda);
    persist_fence(); /* the agenda, before the write that it covers or the call's return */
}

bool undolog_journal_can_cover(const struct undolog_header *heap, PP start, size_t size) {
    if (start == offsetof(struct undolog_header, root)) {
        return size == sizeof heap->root;
    }
    return start >= heap->first_superblock && start <= heap->heap_bytes &&
           size <= heap->heap_bytes - start;
}

bool undolog_journal_save(const struct undolog_slot *slot, PP start, size_t size) {
    struct undolog_journal *journal = undolog_journal_of(slot);
    union undolog_agenda agenda = journal->agenda;
    size_t record_bytes = size + sizeof(undolog_word);
    if (record_bytes > sizeof journal->records - agenda.record_bytes) {
        return false;
    }
    unsigned char *record = journal->records + agenda.record_bytes;
    memcpy(record, undolog_at(slot->heap, start), size);
    *(undolog_word *)(record + size) = undolog_extent(start, size);
    persist_flush(record, record_bytes);
    persist_fence(); /* the record, before the agenda that makes recovery trust it */
    agenda.record_bytes += (uint32_t)record_bytes;
    publish(journal, agenda);
    return true;
}

/* Begin a change to the metadata that also replaces the agenda. */
static void begin_with(struct undolog_transaction *change, const struct undolog_slot *slot,
                       union undolog_agenda agenda) {
    undolog_begin(change, slot->heap, slot->log);
    undolog_set(change, &undolog_journal_of(slot)->agenda, agenda.word);
}

PP undolog_journal_allocate(const struct undolog_slot *slot, size_t size) {
    struct undolog_journal *journal = undolog_journal_of(slot);
    union undolog_agenda agenda = journal->agenda;
    PP *receipt = &journal->allocated[agenda.allocated_count];
    agenda.allocated_count++;
    struct undolog_transaction change;
    begin_with(&change, slot, agenda);
    return undolog_allocate(slot, &change, size, receipt);
}

/* Newest first, so that bytes which were written twice end with their oldest value. */
static void restore(struct undolog_header *heap, const struct undolog_journal *journal) {
    for (uint32_t end = journal->agenda.record_bytes; end > 0;) {
        struct record record = record_before(journal, end);
        end -= record.size + sizeof(undolog_word);
        memcpy(undolog_at(heap, record.start), journal->records + end, record.size);
        persist_flush(undolog_at(heap, record.start), record.size);
    }
    persist_fence(); /* the old bytes, before their records are dropped */
}

/* A block that was checked when it entered a list is refused here only if it was freed twice. */
static void release(const struct undolog_slot *slot, PP block, union undolog_agenda agenda) {
    struct undolog_transaction change;
    begin_with(&change, slot, agenda);
    if (!undolog_free(slot, &change, block)) {
        undolog_execute(&change);
    }
}

void undolog_journal_settle(const struct undolog_slot *slot) {
    struct undolog_journal *journal = undolog_journal_of(slot);
    union undolog_agenda agenda = journal->agenda;
    if (agenda.record_bytes > 0) {
        restore(slot->heap, journal);
        agenda.record_bytes = 0;
        publish(journal, agenda);
    }
    while (agenda.allocated_count > 0) {
        agenda.allocated_count--;
        release(slot, journal->allocated[agenda.allocated_count], agenda);
    }
    while (agenda.freed_count > 0) {
        agenda.freed_count--;
        release(slot, journal->freed[agenda.freed_count], agenda);
    }
    journal->is_open = false;
}

void undolog_journal_commit(const struct undolog_slot *slot) {
    struct undolog_journal *journal = undolog_journal_of(slot);
    union undolog_agenda agenda = {.freed_count = (uint16_t)journal->frees_wanted};
    if (agenda.word != journal->agenda.word) {
        if (agenda.freed_count > 0) {
            persist_flush(journal->freed, agenda.freed_count * sizeof(PP));
        }
        persist_fence(); /* the writes and the list of frees, before the commit */
        publish(journal, agenda);
    }
    undolog_journal_settle(slot);
}

static bool are_blocks(struct undolog_header *heap, const PP *blocks, size_t count) {
    bool sound = count <= PMA_TX_BLOCKS_MAX;
    for (size_t index = 0; index < count && sound; index++) {
        sound = undolog_usable_bytes(heap, blocks[index]) > 0;
    }
    return sound;
}

static bool is_sound(const struct undolog_slot *slot) {
    const struct undolog_journal *journal = undolog_journal_of(slot);
    union undolog_agenda agenda = journal->agenda;
    uint32_t end = agenda.record_bytes;
    while (end >= sizeof(undolog_word) && end <= sizeof journal->records) {
        struct record record = record_before(journal, end);
        if (record.size > end - sizeof(undolog_word) ||
            !undolog_journal_can_cover(slot->heap, record.start, record.size)) {
            return false;
        }
        end -= record.size + sizeof(undolog_word);
    }
    return end == 0 && are_blocks(slot->heap, journal->allocated, agenda.allocated_count) &&
           are_blocks(slot->heap, journal->freed, agenda.freed_count);
}

bool undolog_journals_recover(struct undolog_header *heap) {
    for (size_t index = 0; index < heap->slots_used; index++) {
        struct undolog_slot slot = undolog_slot_at(heap, index);
        if (!is_sound(&slot)) {
            return false;
        }
    }
    for (size_t index = 0; index < heap->slots_used; index++) {
        struct undolog_slot slot = undolog_slot_at(heap, index);
        undolog_journal_settle(&slot);
        persist_flush_line(&undolog_journal_of(&slot)->agenda);
    }
    persist_fence(); /* a commit that a killed process left in the cache, before work that rests on
                        it */
    return true;
}
