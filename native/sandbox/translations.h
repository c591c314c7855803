/* Puts a library's translation into effect. That is a copy of its code with hooks, which Python
 * has made: see crashtest/building/translating/. The library's own code then only leads to the
 * copy, and makes its calls, so every address on the stack is still the library's. */
#ifndef TRANSLATIONS_H
#define TRANSLATIONS_H

#include "base/base.h"
#include <link.h>

#if defined(__x86_64__)
#define TRANSLATES true
#else
#define TRANSLATES false
#endif

/* The translation that Python has made of the file at a path, or NULL. */
const struct translated *translation_of(const char *path);

/* Map it near the library, which lies from `low` to `high`, and change the library's code. */
struct translation *translation_load(const struct translated *file,
                                     const struct dl_phdr_info *library, uintptr_t low,
                                     uintptr_t high);

/* Every process of a worker then adds to the same tallies, in a file of the scratch directory. */
void translation_share_tallies(struct translation *translation, const struct translated *file);

void translation_unload(struct translation *translation);

/* Give the library its own code back. No thread may be in the copy. */
void translation_undo(const struct dl_phdr_info *library);

/* Make all of a library's code runnable, or make it fault. */
void translation_allow_code(const struct dl_phdr_info *library, bool allowed);

/* The copy of the library's instruction at an address, or 0. */
uintptr_t translation_copy_of(const struct translation *translation, uintptr_t address);

bool translation_has_code_at(const struct translation *translation, uintptr_t address);

/* The library's instruction for which an address in the copy stands, or 0. */
uintptr_t translation_original_of(const struct translation *translation, uintptr_t address);

static inline void *translation_part(const struct translation *translation, struct part part) {
    return (char *)translation + part.start;
}

#endif
