#include "sandbox/libraries.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "sandbox/frame_rules.h"
#include <limits.h>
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
static bool needs_translations;
static bool runs_own_code;

static const char *name_of(const struct dl_phdr_info *library) {
    const char *slash = strrchr(library->dlpi_name, '/');
    return slash ? slash + 1 : library->dlpi_name;
}

static enum owner owner_of(const struct dl_phdr_info *library) {
    static const char *const system[] = {"libm.so*",  "libmvec.so*", "libpthread.so*", "libdl.so*",
                                         "librt.so*", "libstdc++*",  "libc++*",        NULL};
    if (!engine_count) {
        return loaded_count ? OWNER_SYSTEM : OWNER_ENGINE;
    }
    return name_is_among(name_of(library), system) ? OWNER_SYSTEM : OWNER_TARGET;
}

static bool is_helper(const struct dl_phdr_info *library) {
    static const char *const helpers[] = {"libpmem.so*", "libpmem2.so*", "libatomic.so*", NULL};
    return name_is_among(name_of(library), helpers);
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
                             .owner = owner_of(library),
                             .is_helper = is_helper(library)};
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

static void allow_destructors(void);

void libraries_init(void) {
    atexit(allow_destructors);
    module_paths = share(sizeof *module_paths);
    dl_iterate_phdr(note_library, &loaded);
    dl_iterate_phdr(note_library, &loaded);
    engine_count = loaded_count;
}

/* Empty if it has none, as when it was loaded from memory. */
static const char *full_path_of(const struct library *library, char path[PATH_MAX]) {
    const char *name = *library->elf.dlpi_name ? library->elf.dlpi_name : "/proc/self/exe";
    if (*name == '/' && strncmp(name, "/proc/", strlen("/proc/")) != 0) {
        return name;
    }
    return realpath(name, path) ? path : "";
}

static uint32_t number_for(const char *path) {
    uint32_t index = 0;
    while (index < module_paths->count && strcmp(module_paths->paths[index], path) != 0) {
        index++;
    }
    if (index == MAX_MODULES) {
        give_up(TROUBLE_LIMIT, "the target loads over %d libraries", MAX_MODULES);
    }
    snprintf(module_paths->paths[index], PATH_BYTES, "%.*s", PATH_BYTES - 1, path);
    module_paths->count = greatest(module_paths->count, index + 1);
    return index + 1;
}

static int find_loaded(struct dl_phdr_info *library, size_t size, void *sought) {
    (void)size;
    return library->dlpi_phdr == ((const struct library *)sought)->elf.dlpi_phdr;
}

static void forget_unloaded(void) {
    for (struct library *library = loaded + engine_count; library < loaded + loaded_count;
         library++) {
        if (library->high && !dl_iterate_phdr(find_loaded, library)) {
            if (library->translation) {
                translation_unload(library->translation);
            }
            frame_rules_forget();
            *library = (struct library){.elf.dlpi_name = ""};
        }
    }
    while (loaded_count > engine_count && !loaded[loaded_count - 1].high) {
        loaded_count--;
    }
}

static const char *path_of(const struct library *library) {
    return module_paths->paths[library->number - 1];
}

static void ask_for_translation(const struct library *library) {
    give_up(TROUBLE_UNTRANSLATED, "%s", path_of(library));
}

/* In a program, Python chooses which libraries have one. */
static void translate(struct library *library) {
    const struct translated *file = translation_of(path_of(library));
    if (file) {
        library->translation = translation_load(file, &library->elf, library->low, library->high);
    }
    if (file && !is_attached()) {
        translation_share_tallies(library->translation, file);
    }
    library->is_waiting = !file && !is_attached() && *path_of(library);
    if (library->is_waiting && needs_translations) {
        ask_for_translation(library);
    }
}

size_t libraries_note_new(void) {
    char path[PATH_MAX];
    if (!engine_count) {
        return 0; /* one of the engine's own is starting */
    }
    forget_unloaded();
    size_t first = loaded_count;
    dl_iterate_phdr(note_library, NULL);
    for (struct library *library = loaded + first; library < loaded + loaded_count; library++) {
        library->number = number_for(full_path_of(library, path));
        if (TRANSLATES && library->owner == OWNER_TARGET && !runs_own_code) {
            translate(library);
        }
    }
    return first - engine_count;
}

static void allow_waiting_code(bool allowed) {
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (loaded[index].is_waiting) {
            translation_allow_code(&loaded[index].elf, allowed);
        }
    }
}

/* The loader calls each library once more, after all that the target left to be done at exit. */
static void allow_destructors(void) {
    allow_waiting_code(true);
}

void libraries_require_translations(bool may_wait) {
    for (size_t index = engine_count; index < loaded_count && !may_wait; index++) {
        if (loaded[index].is_waiting) {
            ask_for_translation(&loaded[index]);
        }
    }
    needs_translations = true;
    allow_waiting_code(false);
}

void libraries_notice_waiting_code(uintptr_t instruction) {
    const struct library *library = libraries_of_target_at((void *)instruction);
    if (library && library->is_waiting && libraries_is_code((void *)instruction)) {
        ask_for_translation(library);
    }
}

void libraries_undo_translations(void) {
    allow_waiting_code(true);
    runs_own_code = true;
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (loaded[index].translation && loaded[index].translation->places.size) {
            translation_undo(&loaded[index].elf);
        }
    }
}

const char *libraries_doubtful(void) {
    for (const struct library *library = loaded + engine_count; library < loaded + loaded_count;
         library++) {
        bool has_none = TRANSLATES && library->owner == OWNER_TARGET && !library->is_waiting;
        if (library->translation ? library->translation->is_doubtful : has_none) {
            return name_of(&library->elf);
        }
    }
    return NULL;
}

const char *libraries_changeable(void) {
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (loaded[index].translation && loaded[index].translation->is_changeable) {
            return name_of(&loaded[index].elf);
        }
    }
    return NULL;
}

static const struct translation *translation_at(uintptr_t address) {
    for (size_t index = engine_count; index < loaded_count; index++) {
        const struct translation *translation = loaded[index].translation;
        if (translation && translation_has_code_at(translation, address)) {
            return translation;
        }
    }
    return NULL;
}

bool libraries_is_in_copy(uintptr_t address) {
    return translation_at(address);
}

uintptr_t libraries_original_of(uintptr_t address) {
    const struct translation *translation = translation_at(address);
    uintptr_t original = translation ? translation_original_of(translation, address) : 0;
    return original ? original : address;
}

uintptr_t libraries_copy_of(uintptr_t address) {
    const struct library *library = libraries_of_target_at((void *)address);
    uintptr_t copy =
        library && library->translation ? translation_copy_of(library->translation, address) : 0;
    return copy ? copy : address;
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
    if (libraries_is_engine(code)) {
        return NULL; /* each call path begins with several of these */
    }
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (contains(&loaded[index], code)) {
            return &loaded[index];
        }
    }
    return NULL;
}

enum owner libraries_owner_of(const void *code) {
    const struct library *module = libraries_of_target_at(code);
    return module ? module->owner : contains(&loaded[0], code) ? OWNER_ENGINE : OWNER_SYSTEM;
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
