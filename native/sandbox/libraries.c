#include "sandbox/libraries.h"

#include "emulate/scheduler.h"
#include "intercept/imports.h"
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MAX_LOADED = 4 * MAX_MODULES,
    MAX_REGIONS = 4 * MAX_MODULES,
    MAX_ENGINE_FRAMES = 16
};

struct module {
    struct dl_phdr_info library;
    uintptr_t low;
    uintptr_t high;
    enum owner owner;
    uint32_t number; /* in module_paths, from 1 */
};

struct module_paths *module_paths;
bool modules_are_opaque;

/* The engine's libraries come first, and the engine itself first of all. */
static struct module loaded[MAX_LOADED];
static size_t loaded_count;
static size_t engine_count;

static struct region {
    char *start;
    size_t size;
    char *saved;
} regions[MAX_REGIONS];
static size_t region_count;

static struct region counters;
static void (*dump_counters)(void);

static enum owner owner_of(const struct dl_phdr_info *library) {
    static const char *const system[] = {"libm.so*",   "libpthread*", "libdl*",        "librt*",
                                         "libstdc++*", "libc++*",     "libatomic.so*", NULL};
    static const char *const support[] = {"libpmem.so*", "libnuma*", "libuuid*", NULL};
    const char *slash = strrchr(library->dlpi_name, '/');
    const char *name = slash ? slash + 1 : library->dlpi_name;
    if (!engine_count) {
        return loaded_count ? OWNER_SYSTEM : OWNER_HOOKED;
    }
    if (imports_hooks(library)) {
        return OWNER_HOOKED;
    }
    return name_is_among(name, system)    ? OWNER_SYSTEM
           : name_is_among(name, support) ? OWNER_SUPPORT
                                          : OWNER_PREBUILT;
}

static bool contains(const struct module *module, const void *address) {
    return (uintptr_t)address - module->low < module->high - module->low;
}

/* In an attached program the target's libraries are loaded already. */
static bool is_engines(const struct dl_phdr_info *library) {
    static const char *const own[] = {"*/libc.so*", "*/ld-linux*", "linux-vdso*", "*/libgcc_s*",
                                      NULL};
    return !attached || name_is_among(library->dlpi_name, own);
}

/* When `starting`, it notes only the engine, or once that is known, the libraries that it uses. */
static int note_library(struct dl_phdr_info *library, size_t size, void *starting) {
    (void)size;
    for (size_t index = 0; index < loaded_count; index++) {
        if (loaded[index].library.dlpi_phdr == library->dlpi_phdr) {
            return 0;
        }
    }
    if (engine_count && loaded_count - engine_count == MAX_MODULES) {
        give_up(TROUBLE_LIMIT, "the target loads over %d libraries", MAX_MODULES);
    }
    struct module module = {.library = *library, .low = UINTPTR_MAX, .owner = owner_of(library)};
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

void modules_init(void) {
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

void modules_adopt_new(void) {
    if (!engine_count) {
        return; /* a program that `crashtest cc` linked, running by itself */
    }
    size_t first = loaded_count;
    dl_iterate_phdr(note_library, NULL);
    for (size_t index = first; index < loaded_count; index++) {
        struct module *module = &loaded[index];
        bool calls_prebuilt =
            imports_redirect(&module->library, module->owner != OWNER_SYSTEM && !attached);
        modules_are_opaque |= calls_prebuilt && module->owner == OWNER_HOOKED;
        module->number = number_for(module->library.dlpi_name);
    }
}

static const struct module *target_module_at(const void *code) {
    for (size_t index = engine_count; index < loaded_count; index++) {
        if (contains(&loaded[index], code)) {
            return &loaded[index];
        }
    }
    return NULL;
}

enum owner modules_owner_of(const void *code) {
    const struct module *module = target_module_at(code);
    return module ? module->owner : contains(&loaded[0], code) ? OWNER_HOOKED : OWNER_SYSTEM;
}

static uint64_t frame_for(const struct module *module, const void *code) {
    return location_in(module->number, (uintptr_t)code - module->library.dlpi_addr);
}

void modules_site_here(struct site *site) {
    void *const *frame = __builtin_frame_address(0);
    int depth = 0;
    *site = (struct site){0};
    for (int skipped = 0; depth < SITE_DEPTH && skipped < MAX_ENGINE_FRAMES;) {
        const struct module *module = target_module_at(frame[1]);
        if (module) {
            site->frames[depth++] = frame_for(module, frame[1]);
        }
        /* Only instrumented code is sure to keep a frame pointer. */
        bool goes_on =
            module ? module->owner == OWNER_HOOKED : !depth && contains(&loaded[0], frame[1]);
        void *const *caller = frame[0];
        if (!goes_on || caller <= frame || !scheduler_on_stack(caller, 2 * sizeof *caller)) {
            return;
        }
        skipped += !module;
        frame = caller;
    }
}

void modules_site_from(void *const *frames, int count, struct site *site) {
    int depth = 0;
    for (int index = 0; index < count && depth < SITE_DEPTH; index++) {
        const struct module *module = target_module_at(frames[index]);
        if (module) {
            /* The third frame is where the signal struck. A site holds return addresses. */
            site->frames[depth++] = frame_for(module, frames[index]) + (index == 2);
        }
    }
}

static size_t save_region(char *start, char *end) {
    if (start >= end) {
        return 0;
    }
    if (counters.size && counters.start >= start && counters.start < end) {
        return save_region(start, counters.start) +
               save_region(counters.start + counters.size, end);
    }
    size_t size = end - start;
    regions[region_count++] = (struct region){start, size, memcpy(malloc(size), start, size)};
    return size;
}

static size_t save_module(const struct dl_phdr_info *library) {
    extern void *__tls_get_addr(size_t module_and_offset[2]);
    char *read_only_end = NULL;
    size_t total = 0;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        if (segment->p_type == PT_GNU_RELRO) {
            read_only_end = (char *)library->dlpi_addr + segment->p_vaddr + segment->p_memsz;
        }
    }
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        char *start = (char *)library->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_W)) {
            total += save_region(start > read_only_end ? start : read_only_end,
                                 start + segment->p_memsz);
        } else if (segment->p_type == PT_TLS) {
            start = __tls_get_addr((size_t[]){library->dlpi_tls_modid, 0});
            total += save_region(start, start + segment->p_memsz);
        }
    }
    return total;
}

size_t modules_save(void) {
    size_t total = 0;
    for (size_t index = engine_count; index < loaded_count; index++) {
        total += loaded[index].owner != OWNER_SYSTEM ? save_module(&loaded[index].library) : 0;
    }
    return total;
}

void modules_reset(void) {
    for (size_t index = 0; index < region_count; index++) {
        memcpy(regions[index].start, regions[index].saved, regions[index].size);
    }
}

bool modules_have_destructors(void) {
    bool any = false;
    for (size_t index = engine_count; index < loaded_count; index++) {
        any |= loaded[index].owner != OWNER_SYSTEM && imports_destructors(&loaded[index].library);
    }
    return any;
}

void modules_share_coverage(void *library) {
    void (*find)(char **start, size_t *size) =
        library ? dlsym(library, "crashtest_counters") : NULL;
    if (find) {
        find(&counters.start, &counters.size);
        require(mmap(counters.start, counters.size, PROT_READ | PROT_WRITE,
                     MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED,
                "share the coverage counters");
        dump_counters = dlsym(library, "crashtest_dump_counters");
    }
}

bool modules_count_coverage(void) {
    return dump_counters;
}

void modules_save_coverage(void) {
    if (dump_counters) {
        dump_counters();
    }
}
