/* The libraries that are loaded in this process: whose each one is, and where its code lies. */
#ifndef LIBRARIES_H
#define LIBRARIES_H

#include "sandbox/translations.h"

enum owner {
    OWNER_SYSTEM, /* no reset puts its state back, so a call that is not harmless costs a fork */
    OWNER_TARGET,
    OWNER_ENGINE
};

struct library {
    struct dl_phdr_info elf;
    uintptr_t low;
    uintptr_t high;
    struct translation *translation; /* NULL if it has none */
    enum owner owner;
    bool is_helper;  /* libpmem or the like: what it does is put down to the line that calls it */
    bool is_waiting; /* it came with the target, and is translated only if it ever runs */
    uint32_t number; /* of its path, from 1 */
};

/* Whatever is loaded now belongs to the engine. */
void libraries_init(void);

/* Whatever was loaded since belongs to the target. It is added to this list, and its translation
 * is put into effect. One that has been unloaded stays in the list, with nothing in it. Returns
 * the index of the first new one. */
size_t libraries_note_new(void);
size_t libraries_count(void);
const struct library *library_number(size_t index);

/* From now on no library may run without a translation. If one does, the request is given up, so
 * that Python can make it. Those that are loaded already may wait, if they never run. */
void libraries_require_translations(bool may_wait);

/* A fault has come at this instruction. If a waiting library has it, give up the request. */
void libraries_notice_waiting_code(uintptr_t instruction);

/* For a debugger: the target runs its own code from now on, with no hooks. */
void libraries_undo_translations(void);

/* The name of a library that may have code with no hooks, or NULL. */
const char *libraries_doubtful(void);

/* The same for one that certainly has, because its code can be changed. */
const char *libraries_changeable(void);

/* For an address in a translation, the library's instruction for which it stands; and the other way
 * round. Any other address stays as it is. */
uintptr_t libraries_original_of(uintptr_t address);
uintptr_t libraries_copy_of(uintptr_t address);

/* The paths of all that any child has loaded, each in PATH_BYTES. A site names them by number. */
uint32_t libraries_path_count(void);
const char *libraries_paths_from(uint32_t first);

/* The library that holds this code, if it was loaded with the target. */
const struct library *libraries_of_target_at(const void *code);

enum owner libraries_owner_of(const void *code);
bool libraries_is_engine(const void *code);
bool libraries_is_in_copy(uintptr_t address);
bool libraries_is_code(const void *address);

/* Empty if it lies in none. */
const char *libraries_path_of(const void *address);

#endif
