#include "sandbox/translations.h"

#include "base/escape.h"
#include "base/setup.h"
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SEARCH_STEP = 1 << 20
};

static const uintptr_t REACH = INT32_MAX - SEARCH_STEP; /* of a relative jump or operand */

const struct translated *translation_of(const char *path) {
    struct stat status;
    if (stat(path, &status) != 0) {
        return NULL;
    }
    uint64_t changed_ns = status.st_ctim.tv_sec * (uint64_t)NS_PER_SECOND + status.st_ctim.tv_nsec;
    const struct translated *files = setup()->translated;
    for (const struct translated *file = files; file < files + MAX_MODULES; file++) {
        if (file->inode == status.st_ino && file->size == (uint64_t)status.st_size &&
            file->changed_ns == changed_ns) {
            return file;
        }
    }
    return NULL;
}

/* The kernel takes the address as a hint, and may choose another. */
static char *map_within_reach(uintptr_t hint, int file, size_t size, uintptr_t low,
                              uintptr_t high) {
    char *start = mmap((void *)hint, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
    require(start != MAP_FAILED, "map a translation");
    if (greatest(high, (uintptr_t)start + size) - least(low, (uintptr_t)start) > REACH) {
        munmap(start, size);
        return NULL;
    }
    return start;
}

/* Above a program lies the room for its brk, so there the search starts from the far end. */
static char *map_near(int file, size_t size, uintptr_t low, uintptr_t high) {
    char *start = map_within_reach(0, file, size, low, high);
    for (uintptr_t gap = size + SEARCH_STEP; !start && gap < REACH; gap += SEARCH_STEP) {
        uintptr_t hint = gap < low ? low - gap : low + REACH - gap;
        start = map_within_reach(round_down(hint, SEARCH_STEP), file, size, low, high);
    }
    for (uintptr_t gap = 0; !start && gap < REACH; gap += SEARCH_STEP) {
        start = map_within_reach(round_up(high + gap, SEARCH_STEP), file, size, low, high);
    }
    if (!start) {
        give_up(TROUBLE_LIMIT, "there is no room within 2 GiB of a library for its translation");
    }
    return start;
}

static void add_distance(const struct translation *translation, struct part list, char *base,
                         uint32_t distance) {
    const char *next = translation_part(translation, list);
    for (const char *end = next + list.size; next < end; next += sizeof(uint32_t)) {
        uint32_t field;
        uint32_t value;
        memcpy(&field, next, sizeof field);
        memcpy(&value, base + field, sizeof value);
        value += distance;
        memcpy(base + field, &value, sizeof value);
    }
}

struct code_segment {
    char *start;
    size_t size;
    char *first_page;
    size_t page_bytes;
};

/* Fills in the next executable segment from `*index` on, if there is one. One that is writable too
 * has variables in it, and is left alone. */
static bool next_code_segment(const struct dl_phdr_info *library, int *index,
                              struct code_segment *found) {
    while (*index < library->dlpi_phnum) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[(*index)++];
        uintptr_t start = library->dlpi_addr + segment->p_vaddr;
        uintptr_t first_page = round_down(start, getpagesize());
        if (segment->p_type == PT_LOAD && (segment->p_flags & (PF_X | PF_W)) == PF_X) {
            *found = (struct code_segment){(char *)start, segment->p_memsz, (char *)first_page,
                                           start + segment->p_memsz - first_page};
            return true;
        }
    }
    return false;
}

static void protect(const struct code_segment *segment, int protection) {
    require(mprotect(segment->first_page, segment->page_bytes, protection) == 0,
            "change a library's code");
}

static void replace_text(const struct translation *translation,
                         const struct dl_phdr_info *library) {
    const char *text = translation_part(translation, translation->text);
    struct code_segment segment;
    for (int index = 0; next_code_segment(library, &index, &segment);) {
        protect(&segment, PROT_READ | PROT_EXEC | PROT_WRITE);
        memcpy(segment.start, text + ((uintptr_t)segment.start - translation->text_address),
               segment.size);
    }
    add_distance(translation, translation->distances_in_text, (char *)translation->text_address,
                 translation->own_address - library->dlpi_addr);
    translation_allow_code(library, true);
}

void translation_share_tallies(struct translation *translation, const struct translated *file) {
    if (!translation->tallies.size) {
        return;
    }
    char path[PATH_BYTES + 32];
    size_t size = round_up(translation->tallies.size, PAGE_BYTES);
    snprintf(path, sizeof path, "%s/tallies-%lu", setup()->scratch, file->inode);
    int tallies = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    require(tallies >= 0 && ftruncate(tallies, size) == 0 &&
                mmap(translation_part(translation, translation->tallies), size,
                     PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, tallies, 0) != MAP_FAILED,
            "share the counts of what ran");
    close(tallies);
}

struct translation *translation_load(const struct translated *file,
                                     const struct dl_phdr_info *library, uintptr_t low,
                                     uintptr_t high) {
    int descriptor = open(file->path, O_RDONLY | O_CLOEXEC);
    require(descriptor >= 0, "open a translation");
    char *start = map_near(descriptor, lseek(descriptor, 0, SEEK_END), low, high);
    struct translation *translation = (struct translation *)start;
    close(descriptor);
    translation->own_address = (uintptr_t)start;
    translation->text_address = library->dlpi_addr + translation->text_start;
    translation->copies_address = (uintptr_t)translation_part(translation, translation->copies);
    add_distance(translation, translation->distances_in_code, start,
                 library->dlpi_addr - translation->own_address);
    require(mprotect(translation_part(translation, translation->code), translation->code.size,
                     PROT_READ | PROT_EXEC) == 0,
            "make a translation runnable");
    if (translation->places.size) {
        replace_text(translation, library);
    }
    return translation;
}

void translation_unload(struct translation *translation) {
    munmap(translation, translation->text.start + translation->text.size);
}

/* The changed pages are private, so dropping them brings those of the file back. */
void translation_undo(const struct dl_phdr_info *library) {
    struct code_segment segment;
    for (int index = 0; next_code_segment(library, &index, &segment);) {
        madvise(segment.first_page, segment.page_bytes, MADV_DONTNEED);
    }
}

void translation_allow_code(const struct dl_phdr_info *library, bool allowed) {
    struct code_segment segment;
    for (int index = 0; next_code_segment(library, &index, &segment);) {
        protect(&segment, allowed ? PROT_READ | PROT_EXEC : PROT_READ);
    }
}

uintptr_t translation_copy_of(const struct translation *translation, uintptr_t address) {
    const uint32_t *copies = translation_part(translation, translation->copies);
    uintptr_t offset = address - translation->text_address;
    return offset < translation->text.size && copies[offset]
               ? translation->own_address + copies[offset]
               : 0;
}

bool translation_has_code_at(const struct translation *translation, uintptr_t address) {
    return address - translation->own_address - translation->code.start < translation->code.size;
}

uintptr_t translation_original_of(const struct translation *translation, uintptr_t address) {
    const struct copied_place *places = translation_part(translation, translation->places);
    size_t low = 0;
    for (size_t high = translation->places.size / sizeof *places; low < high;) {
        size_t middle = (low + high) / 2;
        if (places[middle].position <= address - translation->own_address) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low ? translation->text_address + places[low - 1].offset : 0;
}
