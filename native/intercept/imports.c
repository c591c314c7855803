#include "intercept/imports.h"

#include "base/escape.h"
#include "base/setup.h"
#include "intercept/arch.h"
#include "intercept/interceptors.h"
#include "intercept/unfollowed.h"
#include "sandbox/elf_tables.h"
#include "sandbox/libraries.h"
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const struct interceptor *const tables[] = {
    atomic_interceptors,  memory_interceptors, path_interceptors,    descriptor_interceptors,
    mapping_interceptors, lock_interceptors,   thread_interceptors,  malloc_interceptors,
    pmem_interceptors,    signal_interceptors, process_interceptors, syscall_interceptors,
};

static bool shows_process_state;
static bool reaches_prebuilt_code;

static void *interceptor_for(const char *name) {
    void *function = NULL;
    for (size_t table = 0; table < COUNT(tables) && !function; table++) {
        /* A program is never reset, and nothing else takes SIGSEGV over. */
        if (tables[table] != (is_attached() ? malloc_interceptors : signal_interceptors)) {
            function = interceptor_in(tables[table], name);
        }
    }
    return function;
}

static void point(void **slot, const void *function) {
    void *page = (void *)round_down((uintptr_t)slot, getpagesize());
    require(mprotect(page, getpagesize(), PROT_READ | PROT_WRITE) == 0, "redirect an import");
    *slot = (void *)function;
}

_Static_assert(THUNK_COUNT == MAX_UNFOLLOWED, "each unfollowed function has a thunk");

static bool intercept(const Elf64_Sym *symbol, const char *name, void **slot) {
    (void)symbol;
    void *interceptor = interceptor_for(name);
    if (interceptor) {
        point(slot, interceptor);
    }
    return interceptor;
}

static bool shows_process(int type, const char *name, const void *address) {
    static const char *const constant[] = {
        "stdin", "stdout",    "stderr",       "__stack_chk_guard",
        "_ZT*",  "_ZSt4c???", "_ZSt7nothrow", NULL};
    static const char *const of_thread[] = {"pthread_self", "thrd_current", NULL};
    bool variable = type == STT_OBJECT && libraries_owner_of(address) == OWNER_SYSTEM;
    return variable ? !name_is_among(name, constant) : name_is_among(name, of_thread);
}

/* Returns whether the import is the target's own, and has no hooks. */
static bool intercept_or_thunk(const Elf64_Sym *symbol, const char *name, void **slot) {
    int type = ELF64_ST_TYPE(symbol->st_info);
    shows_process_state |= *slot && shows_process(type, name, *slot);
    if (intercept(symbol, name, slot) || !*slot || type == STT_OBJECT || type == STT_TLS ||
        is_harmless(name)) {
        return false;
    }
    enum owner owner = libraries_owner_of(*slot);
    if (owner == OWNER_SYSTEM || owner == OWNER_SUPPORT) {
        point(slot, thunks + THUNK_BYTES * unfollowed_add(name, *slot));
    }
    return owner == OWNER_PREBUILT;
}

void imports_adopt_new(void) {
    size_t first = libraries_count();
    libraries_note_new();
    for (size_t index = first; index < libraries_count(); index++) {
        const struct library *library = library_number(index);
        if (library->owner == OWNER_SYSTEM || is_attached()) {
            elf_each_import(&library->elf, intercept);
        } else if (elf_each_import(&library->elf, intercept_or_thunk)) {
            reaches_prebuilt_code |= library->owner == OWNER_HOOKED;
        }
    }
}

bool imports_reach_prebuilt_code(void) {
    return reaches_prebuilt_code;
}

bool imports_show_process(void) {
    return shows_process_state;
}
