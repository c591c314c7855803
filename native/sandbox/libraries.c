#include "sandbox/libraries.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "sandbox/elf_tables.h"
#include "sandbox/feedback_tables.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MAX_LOADED = 4 * MAX_MODULES
};

static struct {
    uint32_t count;
    char paths[MAX_MODULES][PATH_BYTES];
} *module_paths;

/* The engine's libraries come first, and the engine itself first of all. */
static struct library loaded[MAX_LOADED];
static size_t loaded_count;
static size_t engine_count;

static enum owner owner_of(const struct dl_phdr_info *library) {
    static const char *const system[] = {"libm.so*", "libmvec.so*",   "libpthread*",
                                         "libdl*",   "librt*",        "libstdc++*",
                                         "libc++*",  "libatomic.so*", NULL};
    static const char *const support[] = {"libpmem.so*", "libnuma*", "libuuid*", NULL};
    const char *slash = strrchr(library->dlpi_name, '/');
    const char *name = slash ? slash + 1 : library->dlpi_name;
    if (!engine_count) {
        return loaded_count ? OWNER_SYSTEM : OWNER_HOOKED;
    }
    if (elf_has_hooks(library)) {
        return OWNER_HOOKED;
    }
    return name_is_among(name, system)    ? OWNER_SYSTEM
           : name_is_among(name, support) ? OWNER_SUPPORT
                                          : OWNER_PREBUILT;
}

static bool contains(const struct library *module, const void *address) {
    return (uintptr_t)address - module->low < module->high - module->low;
}

/* In an attached program the target's libraries are loaded already. */
static bool is_engines(const struct dl_phdr_info *library) {
    static const char *const own[] = {"*/libc.so*", "*/ld-linux*", "linux-vdso*", "*/libgcc_s*",
                                      NULL};
    return !is_attached() || name_is_among(library->dlpi_name, own);
}

/* When `starting`, it notes only the engine, or once that is known, the libraries that it uses. */
static int note_library(struct dl_phdr_info *library, size_t size, void *starting) {
    (void)size;
    for (size_t index = 0; index < loaded_count; index++) {
        if (loaded[index].elf.dlpi_phdr == library->dlpi_phdr) {
            return 0;
        }
    }
    if (engine_count && loaded_count - engine_count == MAX_MODULES) {
        give_up(TROUBLE_LIMIT, "the target loads over %d libraries", MAX_MODULES);
    }
    struct library module = {.elf = *library,
                             .low = UINTPTR_MAX,
                             .feedback = feedback_tables_of(library),
                             .owner = owner_of(library)};
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        if (segment->p_type == PT_LOAD) {
            uintptr_t start = library->dlpi_addr + segment->p_vaddr;
            module.low = least(module.low, start);
            module.high = greatest(module.high, start + segment->p_memsz);
        }
    }
    if (!starting || (loaded_count ? is_engines(library) : contains(&module, note_library))) {
        loaded[loaded_count++] = module;
    }
    return 0;
}

void libraries_init(void) {
    module_paths = share(sizeof *module_paths);
    dl_iterate_phdr(note_library, &loaded);
    dl_iterate_phdr(note_library, &loaded);
    engine_count = loaded_count;
}

static uint32_t number_for(const char *path) {
    char program[PATH_BYTES] = "";
    if (!*path && readlink("/proc/self/exe", program, sizeof program - 1) > 0) {
        path = program;
    }
    uint32_t index = 0;
    while (index < module_paths->count && strcmp(module_paths->paths[index], path) != 0) {
        index++;
    }
    if (index == MAX_MODULES) {
        give_up(TROUBLE_LIMIT, "the target loads over %d libraries", MAX_MODULES);
    }
    snprintf(module_paths->paths[index], PATH_BYTES, "%s", path);
    module_paths->count = greatest(module_paths->count, index + 1);
    return index + 1;
}

void libraries_note_new(void) {
    if (!engine_count) {
        return; /* a program that `crashtest cc` linked, running by itself */
    }
    size_t first = loaded_count;
    dl_iterate_phdr(note_library, NULL);
    for (size_t index = first; index < loaded_count; index++) {
        loaded[index].number = number_for(loaded[index].elf.dlpi_name);
    }
}

size_t libraries_count(void) {
    return loaded_count - engine_count;
}

const struct library *library_number(size_t index) {
    return &loaded[engine_count + index];
}

uint32_t libraries_path_count(void) {
    return module_paths->count;
}

const char *libraries_paths_from(uint32_t first) {
    return module_paths->paths[first];
}

const struct library *libraries_of_target_at(const void *code) {
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (contains(&loaded[index], code)) {
            return &loaded[index];
        }
    }
    return NULL;
}

enum owner libraries_owner_of(const void *code) {
    const struct library *module = libraries_of_target_at(code);
    return module ? module->owner : contains(&loaded[0], code) ? OWNER_HOOKED : OWNER_SYSTEM;
}

bool libraries_is_engine(const void *code) {
    return contains(&loaded[0], code);
}

static const struct library *any_library_at(const void *address) {
    for (size_t index = 0; index < loaded_count; index++) {
        if (contains(&loaded[index], address)) {
            return &loaded[index];
        }
    }
    return NULL;
}

const char *libraries_path_of(const void *address) {
    const struct library *library = any_library_at(address);
    return library ? library->elf.dlpi_name : "";
}

bool libraries_is_code(const void *address) {
    const struct library *library = any_library_at(address);
    for (int index = 0; library && index < library->elf.dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->elf.dlpi_phdr[index];
        uintptr_t offset = (uintptr_t)address - library->elf.dlpi_addr - segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) && offset < segment->p_memsz) {
            return true;
        }
    }
    return false;
}
