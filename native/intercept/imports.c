#include "intercept/imports.h"

#include "emulate/access.h"
#include "intercept/arch.h"
#include "intercept/interceptors.h"
#include "sandbox/libraries.h"
#include "sandbox/process.h"
#include <dlfcn.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    GUESSED_READ_BYTES = 256,
    EMPTY_FUNCTION_BYTES = 20,
    FIRST = 1 << 0,
    SECOND = 1 << 1,
    EVERY_ARGUMENT = (1 << ARGUMENT_REGISTERS) - 1
};

/* The first match counts. Output can steer nothing. The C++ containers' helpers keep no state of
 * their own, and whatever they allocate is in the arena. Unused registers hold old values, so only
 * the arguments named here are taken for pointers. */
static const struct behaviour {
    const char *pattern;
    bool stateless;
    unsigned pointers;
} behaviours[] = {
    {"*fprintf*", false, 0},
    {"fput[cs]", false, 0},
    {"fflush", false, 0},
    {"_ZNSo*", false, 0},
    {"_ZSt*ostream*", false, 0},
    {"_ZSt*_Rb_tree_insert*", true, SECOND},
    {"_ZSt*_Rb_tree_*", true, FIRST},
    {"_ZNSt8__detail15_List_node_base*", true, FIRST},
    {"_ZNSt7__cxx1112basic_string*", true, FIRST},
    {"_ZNKSt7__cxx1112basic_string*", true, FIRST},
    {"_ZNSaIcE*", true, 0},
    {"_ZNSt18condition_variable*", true, FIRST},
    {"_ZNSt6thread*", true, FIRST},
    {"strtok_r", true, FIRST},
    {"strtok", false, EVERY_ARGUMENT},
    {"__uflow", true, 0},
    {"fgets", true, FIRST},
    {"fread", true, FIRST},
    {"*fscanf", true, EVERY_ARGUMENT},
    {"*sscanf", true, EVERY_ARGUMENT},
    {"__*s*printf_chk", true, EVERY_ARGUMENT},
    {"strto*", true, FIRST},
    {"ato[il]", true, FIRST},
    {"strspn", true, FIRST | SECOND},
    {"strcspn", true, FIRST | SECOND},
    {"strpbrk", true, FIRST | SECOND},
    {"strncasecmp", true, FIRST | SECOND},
    {"strstr", true, FIRST | SECOND},
    {"strcasecmp", true, FIRST | SECOND},
    {"*", false, EVERY_ARGUMENT},
};

bool name_is_among(const char *name, const char *const *patterns) {
    while (*patterns && fnmatch(*patterns, name, 0) != 0) {
        patterns++;
    }
    return *patterns;
}

static const struct behaviour *behaviour_of(const char *name) {
    const struct behaviour *behaviour = behaviours;
    while (fnmatch(behaviour->pattern, name, 0) != 0) {
        behaviour++;
    }
    return behaviour;
}

static struct {
    const char *name;
    void *function;
    const struct behaviour *behaviour;
} thunked[THUNK_COUNT];
static size_t thunk_count;
bool imports_show_process;

struct tables {
    const Elf64_Sym *symbols;
    const char *names;
    const Elf64_Rela *relocations[2];
    size_t bytes[2];
    size_t destructors;
    uintptr_t last_function; /* an offset */
};

static struct tables read_tables(const struct dl_phdr_info *library) {
    struct tables tables = {0};
    const Elf64_Dyn *entry = NULL;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        if (library->dlpi_phdr[index].p_type == PT_DYNAMIC) {
            entry = (const Elf64_Dyn *)(library->dlpi_addr + library->dlpi_phdr[index].p_vaddr);
        }
    }
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_SYMTAB) {
            tables.symbols = (const Elf64_Sym *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_STRTAB) {
            tables.names = (const char *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_RELA || entry->d_tag == DT_JMPREL) {
            tables.relocations[entry->d_tag == DT_JMPREL] = (const Elf64_Rela *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_RELASZ || entry->d_tag == DT_PLTRELSZ) {
            tables.bytes[entry->d_tag == DT_PLTRELSZ] = entry->d_un.d_val;
        } else if (entry->d_tag == DT_FINI_ARRAYSZ) {
            tables.destructors = entry->d_un.d_val / sizeof(void *);
        } else if (entry->d_tag == DT_FINI) {
            tables.last_function = entry->d_un.d_ptr;
        }
    }
    return tables;
}

/* The start files add one destructor, and an empty last function at the very end of the code. */
bool imports_destructors(const struct dl_phdr_info *library) {
    struct tables tables = read_tables(library);
    bool has_start_files = false;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        uintptr_t to_end = segment->p_vaddr + segment->p_memsz - tables.last_function;
        has_start_files |= (segment->p_flags & PF_X) && to_end <= EMPTY_FUNCTION_BYTES;
    }
    return has_start_files ? tables.destructors > 1 : tables.destructors || tables.last_function;
}

/* Returns whether `visit` returned true for any import. */
static bool each_import(const struct dl_phdr_info *library,
                        bool (*visit)(const Elf64_Sym *symbol, const char *name, void **slot)) {
    struct tables tables = read_tables(library);
    bool any = false;
    for (size_t table = 0; table < COUNT(tables.relocations); table++) {
        for (size_t index = 0; index < tables.bytes[table] / sizeof(Elf64_Rela); index++) {
            const Elf64_Rela *relocation = &tables.relocations[table][index];
            const Elf64_Sym *symbol = &tables.symbols[ELF64_R_SYM(relocation->r_info)];
            int type = ELF64_R_TYPE(relocation->r_info);
            bool is_address =
                type == RELOCATION_CALL || type == RELOCATION_TABLE || type == RELOCATION_POINTER;
            if (is_address && symbol->st_shndx == SHN_UNDEF && !relocation->r_addend) {
                any |= visit(symbol, tables.names + symbol->st_name,
                             (void **)(library->dlpi_addr + relocation->r_offset));
            }
        }
    }
    return any;
}

static bool is_hook(const Elf64_Sym *symbol, const char *name, void **slot) {
    (void)symbol, (void)slot;
    return strcmp(name, "__tsan_init") == 0;
}

bool imports_hooks(const struct dl_phdr_info *library) {
    return each_import(library, is_hook);
}

static void point(void **slot, const void *function) {
    void *page = (void *)round_down((uintptr_t)slot, getpagesize());
    require(mprotect(page, getpagesize(), PROT_READ | PROT_WRITE) == 0, "redirect an import");
    *slot = (void *)function;
}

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
    bool variable = type == STT_OBJECT && modules_owner_of(address) == OWNER_SYSTEM;
    return variable ? !name_is_among(name, constant) : name_is_among(name, of_thread);
}

/* Returns whether the import is the target's own, and has no hooks. */
static bool intercept_or_thunk(const Elf64_Sym *symbol, const char *name, void **slot) {
    int type = ELF64_ST_TYPE(symbol->st_info);
    imports_show_process |= *slot && shows_process(type, name, *slot);
    if (intercept(symbol, name, slot) || !*slot || type == STT_OBJECT || type == STT_TLS ||
        is_harmless(name)) {
        return false;
    }
    enum owner owner = modules_owner_of(*slot);
    if (owner == OWNER_SYSTEM || owner == OWNER_SUPPORT) {
        if (thunk_count == THUNK_COUNT) {
            give_up(TROUBLE_LIMIT, "the target imports over %d functions of the system's",
                    THUNK_COUNT);
        }
        thunked[thunk_count].name = name;
        thunked[thunk_count].function = *slot;
        thunked[thunk_count].behaviour = behaviour_of(name);
        point(slot, thunks + THUNK_BYTES * thunk_count++);
    }
    return owner == OWNER_PREBUILT;
}

bool imports_redirect(const struct dl_phdr_info *library, bool with_thunks) {
    return each_import(library, with_thunks ? intercept_or_thunk : intercept) && with_thunks;
}

void imports_unseen_access(const void *address, const char *what) {
    if (mode == MODE_CHECK && !has_option(OPTION_COMPARE) && mapping_at(address)) {
        watch_read(address, mapping_clamp(mapping_at(address), address, GUESSED_READ_BYTES));
        reply->caveats |= CAVEAT_UNSEEN_READS;
        watch.needs_repair = true;
        snprintf(reply->unknown_call, sizeof reply->unknown_call, "%s", what);
    }
}

__attribute__((used)) void *on_thunk(uint32_t number, void *const *arguments) {
    const char *name = thunked[number].name;
    bool stateless = thunked[number].behaviour->stateless;
    int error = errno;
    if (mode == MODE_RECORD && !stateless) {
        record_unknown_call();
    } else if (mode == MODE_CHECK) {
        if (!stateless && !tainted && !(reply->caveats & CAVEAT_UNSEEN_READS)) {
            snprintf(reply->unknown_call, sizeof reply->unknown_call, "%s", name);
        }
        for (int index = 0; index < ARGUMENT_REGISTERS; index++) {
            if (thunked[number].behaviour->pointers >> index & 1) {
                imports_unseen_access(arguments[index], name);
            }
        }
    }
    tainted |= !stateless;
    errno = error;
    return thunked[number].function;
}
