/* The libraries that are loaded in this process: whose each one is, and where its code lies. */
#ifndef LIBRARIES_H
#define LIBRARIES_H

#include "sandbox/feedback_tables.h"
#include <link.h>

enum owner {
    OWNER_SYSTEM,   /* no reset puts its state back, so a call that is not harmless costs a fork */
    OWNER_SUPPORT,  /* libpmem and the like: called as the system's are, but reset */
    OWNER_PREBUILT, /* the target's, with no hooks */
    OWNER_HOOKED    /* the target's with hooks, or the engine's */
};

struct library {
    struct dl_phdr_info elf;
    uintptr_t low;
    uintptr_t high;
    struct feedback_tables feedback;
    enum owner owner;
    uint32_t number; /* of its path, from 1 */
};

/* Whatever is loaded now belongs to the engine. */
void libraries_init(void);

/* Whatever was loaded since belongs to the target, and is added to this list. */
void libraries_note_new(void);
size_t libraries_count(void);
const struct library *library_number(size_t index);

/* The paths of all that any child has loaded, each in PATH_BYTES. A site names them by number. */
uint32_t libraries_path_count(void);
const char *libraries_paths_from(uint32_t first);

/* The library that holds this code, if it was loaded with the target. */
const struct library *libraries_of_target_at(const void *code);

enum owner libraries_owner_of(const void *code);
bool libraries_is_engine(const void *code);
bool libraries_is_code(const void *address);

/* Empty if it lies in none. */
const char *libraries_path_of(const void *address);

#endif
