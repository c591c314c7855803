#include "sandbox/library_state.h"

#include "base/escape.h"
#include "base/memory.h"
#include "sandbox/elf_tables.h"
#include "sandbox/feedback_tables.h"
#include "sandbox/libraries.h"
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    MAX_REGIONS = 8 * MAX_MODULES
};

static struct region {
    char *start;
    size_t size;
    char *saved;
} regions[MAX_REGIONS];
static size_t region_count;

static struct region counters;
static void (*dump_counters)(void);

/* The parts of the library being saved that only count what it does, and need no reset. */
static struct region left_out[3];

static size_t save_region(char *start, char *end) {
    if (start >= end) {
        return 0;
    }
    for (const struct region *gap = left_out; gap < left_out + COUNT(left_out); gap++) {
        if (gap->size && gap->start >= start && gap->start < end) {
            return save_region(start, gap->start) + save_region(gap->start + gap->size, end);
        }
    }
    size_t size = end - start;
    regions[region_count++] = (struct region){start, size, memcpy(malloc(size), start, size)};
    return size;
}

static size_t save_library(const struct dl_phdr_info *library) {
    extern void *__tls_get_addr(size_t module_and_offset[2]);
    char *read_only_end = NULL;
    size_t total = 0;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        if (segment->p_type == PT_GNU_RELRO) {
            read_only_end = (char *)library->dlpi_addr + segment->p_vaddr + segment->p_memsz;
        }
    }
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        char *start = (char *)library->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_W)) {
            total += save_region(start > read_only_end ? start : read_only_end,
                                 start + segment->p_memsz);
        } else if (segment->p_type == PT_TLS) {
            start = __tls_get_addr((size_t[]){library->dlpi_tls_modid, 0});
            total += save_region(start, start + segment->p_memsz);
        }
    }
    return total;
}

size_t library_state_save(void) {
    size_t total = 0;
    for (size_t index = 0; index < libraries_count(); index++) {
        const struct feedback_tables *tables = &library_number(index)->feedback;
        left_out[0] = counters;
        left_out[1] =
            (struct region){(char *)tables->counter_words, tables->word_count * WORD_BYTES, NULL};
        left_out[2] = (struct region){(char *)tables->comparisons,
                                      tables->comparison_count * sizeof *tables->comparisons, NULL};
        total += library_number(index)->owner != OWNER_SYSTEM
                     ? save_library(&library_number(index)->elf)
                     : 0;
    }
    return total;
}

void library_state_reset(void) {
    for (size_t index = 0; index < region_count; index++) {
        memcpy(regions[index].start, regions[index].saved, regions[index].size);
    }
}

bool library_state_have_destructors(void) {
    bool any = false;
    for (size_t index = 0; index < libraries_count(); index++) {
        any |= library_number(index)->owner != OWNER_SYSTEM &&
               elf_has_destructors(&library_number(index)->elf);
    }
    return any;
}

/* The target's constructors have counted already. So may other processes, in `shared`. */
static void add_counts_so_far(uint64_t *shared) {
    const uint64_t *own = (const uint64_t *)counters.start;
    for (size_t index = 0; index < counters.size / sizeof *own; index++) {
        shared[index] += own[index];
    }
}

void library_state_share_coverage(void *library) {
    void (*find)(char **start, size_t *size) =
        library ? dlsym(library, "crashtest_counters") : NULL;
    if (find) {
        find(&counters.start, &counters.size);
        void *shared = share(counters.size + PAGE_BYTES); /* large enough to begin on a page */
        add_counts_so_far(shared);
        require(mremap(shared, 0, counters.size, MREMAP_MAYMOVE | MREMAP_FIXED, counters.start) !=
                    MAP_FAILED,
                "share the coverage counters");
        dump_counters = dlsym(library, "crashtest_dump_counters");
    }
}

bool library_state_count_coverage(void) {
    return dump_counters;
}

void library_state_save_coverage(void) {
    if (dump_counters) {
        dump_counters();
    }
}
