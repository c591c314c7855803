/* The target's libraries: where their code is, and their global and thread-local state. */
#ifndef MODULES_H
#define MODULES_H

#include "base/base.h"

struct module_paths {
    uint32_t count;
    char paths[MAX_MODULES][PATH_BYTES];
};

extern struct module_paths *module_paths;

/* Whether the target calls a library that is neither instrumented nor the system's. */
extern bool modules_are_opaque;

/* Whatever is loaded now belongs to the engine. */
void modules_init(void);

/* Whatever was loaded since belongs to the target: redirect its imports. */
void modules_adopt_new(void);

enum owner {
    OWNER_SYSTEM,   /* its state is never put back, so a call that is not harmless costs a fork */
    OWNER_SUPPORT,  /* libpmem and the like: called as the system is, but put back */
    OWNER_PREBUILT, /* the target's, with no hooks */
    OWNER_HOOKED    /* the target's with hooks, or the engine's */
};

enum owner modules_owner_of(const void *code);

/* The target's frames on the present stack, or among those of a backtrace. */
void modules_site_here(struct site *site);
void modules_site_from(void *const *frames, int count, struct site *site);

/* Remember the variables of the target's libraries as they are now. Returns their size. */
size_t modules_save(void);
void modules_reset(void);

/* Whether exit calls anything in those libraries, besides what the compiler puts in each. */
bool modules_have_destructors(void);

/* In a build for gcov the counters are shared by all children, and written when the worker ends. */
void modules_share_coverage(void *library);
bool modules_count_coverage(void);
void modules_save_coverage(void);

#endif
