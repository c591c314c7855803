#include "intercept/imports.h"

#include "base/escape.h"
#include "base/setup.h"
#include "emulate/access.h"
#include "intercept/arch.h"
#include "intercept/hook_entry.h"
#include "intercept/interceptors.h"
#include "intercept/known_functions.h"
#include "intercept/lookup.h"
#include "intercept/system_calls.h"
#include "intercept/unfollowed.h"
#include "sandbox/elf_tables.h"
#include "sandbox/libraries.h"
#include <dlfcn.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static bool shows_process_state;
static bool loads_libraries;
static void *target_scope;

static void point(void **slot, const void *function) {
    void *page = (void *)round_down((uintptr_t)slot, getpagesize());
    int protection = PROT_READ | PROT_WRITE | (libraries_is_code(slot) ? PROT_EXEC : 0);
    require(mprotect(page, getpagesize(), protection) == 0, "redirect an import");
    *slot = (void *)function;
}

_Static_assert(THUNK_COUNT == MAX_UNFOLLOWED, "each unfollowed function has a thunk");

static void *on_dlsym(void *handle, const char *name);

/* Another library may get its place. */
static int on_dlclose(void *handle) {
    unfollowed_call("dlclose", behaviour_of("dlopen", ""), NULL, 0);
    int result = dlclose(handle);
    imports_adopt_new();
    return result;
}

static void *stand_in_for(const char *name) {
    if (strcmp(name, "syscall") == 0) {
        return on_syscall;
    }
    if (strcmp(name, "dlclose") == 0) {
        return on_dlclose;
    }
    return strcmp(name, "dlsym") == 0 && !is_attached() ? on_dlsym : interceptor_for(name);
}

/* A function that only shares its name with one of the system's is the target's own code. */
static bool is_targets_own(const void *function) {
    const struct library *library = libraries_of_target_at(function);
    return library && library->owner == OWNER_TARGET && !library->is_helper;
}

static void *thunk_for(const char *name, void *function, struct behaviour behaviour) {
    return (char *)thunks + THUNK_BYTES * unfollowed_add(name, function, behaviour);
}

/* What the target is to call in place of a function. */
static void *replacement_for(const char *name, void *function) {
    void *stand_in = is_targets_own(function) ? NULL : stand_in_for(name);
    if (stand_in || libraries_owner_of(function) != OWNER_SYSTEM) {
        return stand_in ? stand_in : function;
    }
    struct behaviour behaviour = behaviour_of(name, libraries_path_of(function));
    return behaviour.danger == DANGER_NONE ? function : thunk_for(name, function, behaviour);
}

/* The engine asks in the target's place, so what lies in the target's own scope is looked for
 * there. */
static void *on_dlsym(void *handle, const char *name) {
    access_read(name, strlen(name) + 1);
    void *found = dlsym(handle, name);
    if (!found && (handle == RTLD_DEFAULT || handle == RTLD_NEXT) && target_scope) {
        found = dlsym(target_scope, name);
    }
    imports_adopt_new();
    if (!found || !libraries_is_code(found)) {
        return found;
    }
    return replacement_for(name, found);
}

/* A program may bind its imports lazily. The slot then still points into its own library. */
static void intercept(const Elf64_Sym *symbol, const char *name, void **slot) {
    void *stand_in = symbol->st_shndx == SHN_UNDEF && *slot ? stand_in_for(name) : NULL;
    bool unbound = stand_in && libraries_path_of(*slot) == libraries_path_of(slot);
    if (stand_in && !is_targets_own(unbound ? dlsym(RTLD_NEXT, name) : *slot)) {
        point(slot, stand_in);
    }
}

static bool shows_process(int type, const char *name, const void *address) {
    static const char *const constant[] = {
        "stdin", "stdout",    "stderr",       "__stack_chk_guard",
        "_ZT*",  "_ZSt4c???", "_ZSt7nothrow", NULL};
    static const char *const of_thread[] = {"pthread_self", "thrd_current", NULL};
    bool variable = type == STT_OBJECT && libraries_owner_of(address) == OWNER_SYSTEM;
    return variable ? !name_is_among(name, constant) : name_is_among(name, of_thread);
}

static void intercept_or_thunk(const Elf64_Sym *symbol, const char *name, void **slot) {
    int type = ELF64_ST_TYPE(symbol->st_info);
    void *function = *slot;
    if (!function || (symbol->st_shndx != SHN_UNDEF && is_targets_own(function))) {
        return;
    }
    shows_process_state |= shows_process(type, name, function);
    loads_libraries |= strcmp(name, "dlopen") == 0;
    void *replacement =
        type == STT_OBJECT || type == STT_TLS ? function : replacement_for(name, function);
    if (replacement != function) {
        point(slot, replacement);
    }
}

/* The target's malloc always comes from the arena, whatever its libraries define. */
static void bind_to_own(const Elf64_Sym *symbol, const char *name, void **slot) {
    bool is_function =
        ELF64_ST_TYPE(symbol->st_info) != STT_OBJECT && ELF64_ST_TYPE(symbol->st_info) != STT_TLS;
    if (!is_function || is_targets_own(*slot) || interceptor_in(malloc_interceptors, name)) {
        return;
    }
    void *own = dlsym(target_scope, name);
    void *other = dlsym(RTLD_DEFAULT, name);
    /* The slot may be a variable, which a constructor has since set. */
    bool is_loaders = other && (*slot == other || libraries_owner_of(*slot) == OWNER_ENGINE);
    if (own && is_targets_own(own) && is_loaders) {
        point(slot, own);
    }
}

void imports_prefer_own(void *scope) {
    target_scope = scope;
    for (size_t index = 0; index < libraries_count(); index++) {
        const struct library *library = library_number(index);
        if (library->owner == OWNER_TARGET && !library->is_waiting) {
            elf_each_import(&library->elf, bind_to_own);
        }
    }
}

static const struct library *adopted;
static bool has_start_files;

static void note_start_files(const Elf64_Sym *symbol, const char *name, void **slot) {
    (void)symbol, (void)slot;
    has_start_files |= strcmp(name, "__gmon_start__") == 0;
}

/* Only the start files tell the engine of a library before its constructors run. Without them, one
 * of those may have kept a function's real address. */
static void intercept_with_copies(const Elf64_Sym *symbol, const char *name, void **slot) {
    void *real = *slot;
    intercept_or_thunk(symbol, name, slot);
    for (int index = 0; *slot != real && index < adopted->elf.dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &adopted->elf.dlpi_phdr[index];
        uintptr_t start = adopted->elf.dlpi_addr + segment->p_vaddr;
        size_t size = segment->p_type == PT_LOAD && segment->p_flags & PF_W ? segment->p_memsz : 0;
        for (void **word = (void **)round_up(start, WORD_BYTES);
             (uintptr_t)(word + 1) <= start + size; word++) {
            if (*word == real) {
                point(word, *slot);
            }
        }
    }
}

static void follow_imports(const struct library *library) {
    adopted = library;
    has_start_files = false;
    elf_each_import(&library->elf, note_start_files);
    elf_each_import(&library->elf, has_start_files ? intercept_or_thunk : intercept_with_copies);
}

/* A waiting library runs only its constructors, and its state is never reset. */
void imports_adopt_new(void) {
    for (size_t index = libraries_note_new(); index < libraries_count(); index++) {
        const struct library *library = library_number(index);
        bool is_followed = library->owner == OWNER_TARGET && !library->is_waiting;
        hook_entry_connect(library);
        if (is_followed && !is_attached()) {
            follow_imports(library);
        } else {
            elf_each_import(&library->elf, intercept);
        }
        loads_libraries |= library->is_waiting;
    }
}

bool imports_may_reach_more_libraries(void) {
    return loads_libraries;
}

bool imports_show_process(void) {
    return shows_process_state;
}
