#include "drive/target.h"

#include "drive/kind.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "intercept/imports.h"
#include "intercept/interceptors.h"
#include "sandbox/files.h"
#include "sandbox/libraries.h"
#include "sandbox/process.h"
#include <dirent.h>
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MOST_RESET_BYTES = 1 << 22 /* copying more than this back costs more than a fork */
};

const struct kind *kind;
struct adapter adapter;
uint32_t target_features;
static void *library;
static bool resettable;
static bool exits_quietly;
static uint32_t *probed_features;

static char missing[TEXT_BYTES];

void *target_optional(const char *name) {
    return dlsym(library, name);
}

void *target_required(const char *name) {
    void *function = target_optional(name);
    if (!function) {
        strcat(strcat(missing, *missing ? ", " : ""), name);
    }
    return function;
}

static void load_library(void) {
    library = dlopen(setup.library, RTLD_NOW);
    if (!library) {
        give_up(TROUBLE_LOAD, "%s", dlerror());
    }
    modules_adopt_new();
    adapter.open = target_required("ct_open");
    adapter.close = target_required("ct_close");
    adapter.check = target_optional("ct_check");
}

static uint32_t load(void) {
    if (setup.kind != KIND_PROGRAM) {
        load_library();
    }
    uint32_t features = kind->load();
    if (*missing) {
        give_up(TROUBLE_LOAD,
                "the adapter does not define %s. Define each as in %s, not static, and "
                "in C++ after including that header%s",
                missing, setup.kind == KIND_STRUCTURE ? "crashtest_structure.h" : "crashtest.h",
                !adapter.apply && target_optional("ct_apply")
                    ? ". A structure's manifest needs kind = \"structure\""
                    : "");
    }
    return features;
}

static void probe(void) {
    enter_phase(PHASE_LOAD);
    *probed_features = load();
    *probed_features |= (modules_are_opaque || setup.opaque ? FEATURE_OPAQUE : 0) |
                        (heap_directory_used || scheduler_is_switching ? FEATURE_EAGER : 0);
}

void target_init(void) {
    static const struct kind *const kinds[] = {&allocator_kind, &structure_kind, &program_kind};
    kind = kinds[setup.kind];
    probed_features = share(sizeof *probed_features);
    if (!run_child(probe, 0)) {
        give_up(TROUBLE_LOAD, "a constructor of the target %s",
                status->death.reason == REASON_SIGNAL ? strsignal(status->death.actual)
                : status->death.reason == REASON_EXIT ? "exited"
                                                      : "hung");
    }
    target_features = *probed_features;
    if (has_feature(FEATURE_OPAQUE)) {
        malloc_use_huge_pages();
    }
    if (!has_feature(FEATURE_EAGER)) {
        load();
        modules_share_coverage(library);
        resettable = modules_save() < MOST_RESET_BYTES && setup.kind != KIND_PROGRAM &&
                     !mappings_have_unsaved_memory();
        exits_quietly = !tainted && !modules_have_destructors();
        tainted = false;
        malloc_save();
    }
}

int target_open(void) {
    mappings_start_session();
    watch_update_hooks();
    if (!adapter.open) {
        load();
    }
    return adapter.open(heap_directory, setup.heap_size);
}

bool target_may_reside(void) {
    return resettable && !imports_show_process;
}

bool target_can_reset(void) {
    return resettable && !tainted && !scheduler_is_switching && !descriptors_have_streams();
}

bool target_can_skip_exit(void) {
    return exits_quietly && target_can_reset();
}

void target_reset(void) {
    tainted = !target_can_reset();
    if (!tainted) {
        modules_reset();
        malloc_reset();
        thread_keys_reset();
        descriptors_reset();
        mappings_reset();
        scheduler_reset();
    }
}

void target_release(void) {
    target_reset();
    if (!tainted) {
        watch_stop();
        mappings_drop_parked();
        descriptors_drop_parked();
        malloc_wipe();
        files_use_heap_directory();
    }
}

const void *target_read(ct_ref ref, size_t offset, size_t size, void *buffer) {
    if (adapter.read) {
        adapter.read(ref, offset, buffer, size);
        return buffer;
    }
    const char *start = target_address(ref) + offset;
    access_read(start, size);
    return start;
}

void target_copy_out(void *to, const void *from, size_t size) {
    access_read(from, size);
    memcpy(to, from, size);
}

static void persist(char *start, size_t size) {
    if (request.fault == FAULT_PAGE) {
        size_t lead = (uintptr_t)start % getpagesize();
        access_msync(start - lead, size + lead, MS_SYNC);
        return;
    }
    scheduler_point();
    record_flush(EVENT_CLWB, start, size);
    scheduler_point();
    record_fence(false);
}

void target_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    if (adapter.write) {
        adapter.write(ref, offset, from, size);
        return;
    }
    char *start = access_copy(target_address(ref) + offset, from, size);
    if (mode == MODE_RECORD && !adapter.checkpoint && mapping_at(start)) {
        persist(start, size);
    }
}

void target_begin(void) {
    if (adapter.begin) {
        adapter.begin();
    }
}

void target_commit(void) {
    if (adapter.commit) {
        adapter.commit();
    }
}

ct_ref target_alloc_step(size_t size, unsigned refs) {
    target_begin();
    ct_ref ref = adapter.alloc(size, refs);
    target_commit();
    return ref;
}

void target_free_step(ct_ref ref) {
    target_begin();
    adapter.free(ref);
    target_commit();
}
