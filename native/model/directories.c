#include "model/directories.h"

#include "base/escape.h"
#include "base/memory.h"
#include "model/shadow.h"
#include "model/trace.h"
#include <stdio.h>
#include <string.h>

enum {
    MAX_ENTRIES = 4 * MAX_FILES,
    MAX_EDITS = 1 << 18
};

struct entry {
    uint32_t directory;
    uint32_t leaf; /* the first name in the trace that ends as this one does */
    uint32_t file;
};

struct tree {
    uint32_t count;
    struct entry entries[MAX_ENTRIES];
};

/* An entry that a change adds or removes. Its removals come first. */
struct edit {
    uint32_t event;
    bool adds;
    struct entry entry;
};

static struct {
    struct tree settled; /* before the first edit */
    struct tree latest;
    struct tree scratch;
    uint32_t latest_names[MAX_FILES];
    uint32_t latest_link_count;
    struct link_name latest_links[MAX_FILES];
    uint32_t edit_count;
    struct edit edits[MAX_EDITS];
} *state;

void directories_init(void) {
    state = share(sizeof *state);
}

static const char *last_part(uint32_t name) {
    const char *slash = strrchr(trace_name_at(name), '/');
    return slash ? slash + 1 : trace_name_at(name);
}

static uint32_t directory_of(uint32_t name) {
    const char *path = trace_name_at(name);
    size_t length = last_part(name) - path;
    for (uint32_t file = 0; length && file < shadow_file_count(); file++) {
        const char *other = trace_name_at(shadow_file(file)->name);
        if (shadow_file(file)->is_directory && shadow_file(file)->name &&
            strlen(other) == length - 1 && strncmp(other, path, length - 1) == 0) {
            return file;
        }
    }
    return HEAP_DIRECTORY;
}

static void add(struct tree *tree, struct entry entry) {
    if (tree->count == MAX_ENTRIES) {
        give_up(TROUBLE_LIMIT, "a crash can leave the heap with over %d names", MAX_ENTRIES);
    }
    tree->entries[tree->count++] = entry;
}

static void add_name(struct tree *tree, uint32_t name, uint32_t file) {
    uint32_t leaf = 1;
    while (strcmp(last_part(leaf), last_part(name)) != 0) {
        leaf++;
    }
    add(tree, (struct entry){directory_of(name), leaf, file});
}

static void read_shadow(struct tree *tree) {
    tree->count = 0;
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        state->latest_names[file] = shadow_file(file)->name;
        if (shadow_file(file)->name) {
            add_name(tree, shadow_file(file)->name, file);
        }
    }
    state->latest_link_count = shadow_link_count();
    for (uint32_t index = 0; index < shadow_link_count(); index++) {
        state->latest_links[index] = *shadow_link(index);
        add_name(tree, shadow_link(index)->name, shadow_link(index)->file);
    }
}

static void copy(struct tree *to, const struct tree *from) {
    to->count = from->count;
    memcpy(to->entries, from->entries, from->count * sizeof *from->entries);
}

void directories_reset(void) {
    read_shadow(&state->latest);
    copy(&state->settled, &state->latest);
    state->edit_count = 0;
}

static struct entry *in_place_of(struct tree *tree, struct entry wanted) {
    for (struct entry *entry = tree->entries; entry < tree->entries + tree->count; entry++) {
        if (entry->directory == wanted.directory && entry->leaf == wanted.leaf) {
            return entry;
        }
    }
    return NULL;
}

static struct entry *entry_of(struct tree *tree, uint32_t file) {
    for (struct entry *entry = tree->entries; entry < tree->entries + tree->count; entry++) {
        if (entry->file == file) {
            return entry;
        }
    }
    return NULL;
}

static struct entry *same_as(struct tree *tree, struct entry wanted) {
    struct entry *entry = in_place_of(tree, wanted);
    return entry && entry->file == wanted.file ? entry : NULL;
}

static void add_edits(uint32_t event, bool adds, const struct tree *with, struct tree *without) {
    for (const struct entry *entry = with->entries; entry < with->entries + with->count; entry++) {
        if (same_as(without, *entry)) {
            continue;
        }
        if (state->edit_count == MAX_EDITS) {
            give_up(TROUBLE_LIMIT, "over %d changes to directories wait for a sync", MAX_EDITS);
        }
        state->edits[state->edit_count++] = (struct edit){event, adds, *entry};
    }
}

bool directories_follow(uint32_t event) {
    uint32_t count = state->edit_count;
    read_shadow(&state->scratch);
    add_edits(event, false, &state->latest, &state->scratch);
    add_edits(event, true, &state->scratch, &state->latest);
    copy(&state->latest, &state->scratch);
    return state->edit_count != count;
}

bool directories_change_is_in(uint32_t event, uint32_t directory) {
    for (uint32_t index = 0; index < state->edit_count; index++) {
        if (state->edits[index].event == event &&
            state->edits[index].entry.directory == directory) {
            return true;
        }
    }
    return false;
}

static void drop(struct tree *tree, struct entry *entry) {
    if (entry) {
        *entry = tree->entries[--tree->count];
    }
}

static bool moves_into_itself(struct tree *tree, const struct edit *edit) {
    const struct entry *above = edit->adds ? &edit->entry : NULL;
    while (above && above->directory != edit->entry.file) {
        above = entry_of(tree, above->directory);
    }
    return above;
}

/* Earlier changes may have been lost, so the tree need not be the one that this change found. */
static void make_change(struct tree *tree, const struct edit *first, const struct edit *end) {
    for (const struct edit *edit = first; edit < end; edit++) {
        if (moves_into_itself(tree, edit)) {
            return;
        }
    }
    for (const struct edit *edit = first; edit < end; edit++) {
        if (!edit->adds) {
            drop(tree, same_as(tree, edit->entry));
            continue;
        }
        if (shadow_file(edit->entry.file)->is_directory) {
            drop(tree, entry_of(tree, edit->entry.file));
        }
        drop(tree, in_place_of(tree, edit->entry));
        add(tree, edit->entry);
    }
}

/* Returns how many edits come before `end`. */
static uint32_t make_changes(struct tree *tree, const bool *lost, uint32_t end) {
    uint32_t next = 0;
    while (next < state->edit_count && state->edits[next].event < end) {
        const struct edit *first = &state->edits[next];
        while (next < state->edit_count && state->edits[next].event == first->event) {
            next++;
        }
        if (!lost || !lost[first->event]) {
            make_change(tree, first, &state->edits[next]);
        }
    }
    return next;
}

void directories_settle_before(uint32_t event) {
    uint32_t count = make_changes(&state->settled, NULL, event);
    state->edit_count -= count;
    memmove(state->edits, state->edits + count, state->edit_count * sizeof *state->edits);
}

uint64_t directories_outcome(const bool *lost, uint32_t end, bool *is_named) {
    struct tree *tree = &state->scratch;
    uint64_t hash = 0;
    copy(tree, &state->settled);
    make_changes(tree, lost, end);
    memset(is_named, false, shadow_file_count());
    for (const struct entry *entry = tree->entries; entry < tree->entries + tree->count; entry++) {
        hash += mix(mix(mix(0, entry->directory), entry->leaf), entry->file);
        is_named[entry->file] = true;
    }
    return hash;
}

static void show_directory(const struct tree *tree, uint32_t directory) {
    bool is_top = directory == HEAP_DIRECTORY;
    const char *above = is_top ? "" : trace_name_at(shadow_file(directory)->name);
    for (const struct entry *entry = tree->entries; entry < tree->entries + tree->count; entry++) {
        char path[2 * NAME_BYTES];
        if (entry->directory != directory) {
            continue;
        }
        snprintf(path, sizeof path, "%s%s%s", above, is_top ? "" : "/", last_part(entry->leaf));
        shadow_add_name(entry->file, trace_name(path));
        if (shadow_file(entry->file)->is_directory) {
            show_directory(tree, entry->file);
        }
    }
}

void directories_show(const bool *lost) {
    copy(&state->scratch, &state->settled);
    make_changes(&state->scratch, lost, UINT32_MAX);
    shadow_forget_names();
    show_directory(&state->scratch, HEAP_DIRECTORY);
}

void directories_show_latest(void) {
    shadow_forget_names();
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        shadow_add_name(file, state->latest_names[file]);
    }
    for (uint32_t index = 0; index < state->latest_link_count; index++) {
        shadow_add_name(state->latest_links[index].file, state->latest_links[index].name);
    }
}
