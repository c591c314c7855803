#include "sandbox/library_state.h"

#include "sandbox/elf_tables.h"
#include "sandbox/libraries.h"
#include <stdlib.h>
#include <string.h>

enum {
    MAX_REGIONS = 8 * MAX_MODULES
};

static struct region {
    char *start;
    size_t size;
    char *saved;
} regions[MAX_REGIONS];
static size_t region_count;

static size_t save_region(char *start, char *end) {
    if (start >= end) {
        return 0;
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

static bool may_run(const struct library *library) {
    return library->owner == OWNER_TARGET && !library->is_waiting;
}

size_t library_state_save(void) {
    size_t total = 0;
    for (size_t index = 0; index < libraries_count(); index++) {
        total += may_run(library_number(index)) ? save_library(&library_number(index)->elf) : 0;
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
        any |= may_run(library_number(index)) && elf_has_destructors(&library_number(index)->elf);
    }
    return any;
}
