#include "sandbox/feedback_tables.h"

#include <string.h>

/* Each object file has one, and they are all alike. */
static struct feedback_tables from_note(const int32_t *offsets) {
    char *bounds[4];
    for (size_t index = 0; index < COUNT(bounds); index++) {
        bounds[index] = (char *)&offsets[index] + offsets[index];
    }
    return (struct feedback_tables){(uint64_t *)bounds[0], (bounds[1] - bounds[0]) / WORD_BYTES,
                                    (struct comparison *)bounds[2],
                                    (bounds[3] - bounds[2]) / sizeof(struct comparison)};
}

struct feedback_tables feedback_tables_of(const struct dl_phdr_info *library) {
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        const char *next = (const char *)library->dlpi_addr + segment->p_vaddr;
        const char *end =
            segment->p_type == PT_NOTE && segment->p_align == 4 ? next + segment->p_memsz : next;
        while (next + sizeof(Elf64_Nhdr) < end) {
            const Elf64_Nhdr *note = (const Elf64_Nhdr *)next;
            const char *name = (const char *)(note + 1);
            if (note->n_type == FEEDBACK_NOTE && note->n_namesz == 4 && strcmp(name, "ctf") == 0) {
                return from_note((const int32_t *)(name + 4));
            }
            next = name + round_up(note->n_namesz, 4) + round_up(note->n_descsz, 4);
        }
    }
    return (struct feedback_tables){0};
}
