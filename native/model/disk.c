#include "model/disk.h"

#include "base/memory.h"
#include "model/directories.h"
#include "model/excuses.h"
#include "model/shadow.h"
#include "model/sizes.h"
#include "model/trace.h"

enum {
    MOST_LISTED_CHANGES = 256,
    MOST_LOSSES = 512,
    SAMPLED_LOSSES = 64
};

struct change {
    uint32_t event;
    bool is_size;
};

/* A bit for each pending change. */
struct loss {
    uint8_t bits[MOST_LISTED_CHANGES / 8];
};

static struct {
    bool is_disk;
    uint32_t count;
    uint32_t lost_count;
    uint32_t call_start;
    uint64_t outcome;  /* 0 until it is asked for */
    bool is_listed;    /* `losses` is for the changes that are pending now */
    uint32_t distinct; /* how many it holds; 0 if they are too many */
    bool is_sampled;
    uint64_t salt;
    struct loss losses[2 * MOST_LOSSES];
} *disk;

static struct change *pending;
static bool *is_lost; /* by the event */

void disk_init(void) {
    disk = share(sizeof *disk);
    pending = share(MAX_EVENTS * sizeof *pending);
    is_lost = share(MAX_EVENTS * sizeof *is_lost);
    directories_init();
    sizes_init();
}

static void note_change(void) {
    disk->is_listed = false;
    disk->outcome = 0;
}

void disk_reset(bool is_disk) {
    disk->is_disk = is_disk;
    disk->count = disk->lost_count = 0;
    note_change();
    if (is_disk) {
        directories_reset();
        sizes_reset();
    }
}

static void add_change(uint32_t event, bool is_size) {
    is_lost[event] = false;
    if (!excuses_keep_change(event)) {
        pending[disk->count++] = (struct change){event, is_size};
    }
}

static bool goes_on_call(uint32_t event) {
    return event < trace_length() && changes_files(&events[event]) &&
           events[event].flags & FLAG_JOINED;
}

bool disk_follow(uint32_t event) {
    struct event naming = events[event];
    const struct file_state *file = shadow_file(location_file(naming.location));
    bool resizes = naming.kind == EVENT_FILE && naming.after != file->size;
    bool only_resizes = resizes && naming.before == file->name && !goes_on_call(event);
    note_change();
    disk->call_start = goes_on_call(event) ? disk->call_start : event;
    if (naming.kind == EVENT_LINK) {
        shadow_set_link(&naming);
    } else {
        naming.after = file->size;
        shadow_set_file(&naming);
    }
    if (resizes) {
        sizes_follow(event);
        add_change(event, true);
    }
    if (goes_on_call(event + 1)) {
        return false;
    }
    if (!only_resizes && directories_follow(disk->call_start)) {
        add_change(disk->call_start, false);
    }
    return true;
}

static bool is_synced_by(const struct change *change, uint32_t file) {
    return change->is_size ? location_file(events[change->event].location) == file
                           : (file == HEAP_DIRECTORY || shadow_file(file)->is_directory) &&
                                 directories_change_is_in(change->event, file);
}

bool disk_waits_for(uint32_t file) {
    for (uint32_t index = 0; index < disk->count; index++) {
        if (is_synced_by(&pending[index], file)) {
            return true;
        }
    }
    return false;
}

/* The event of the first pending change of one kind from an index on. */
static uint32_t next_of_kind(uint32_t index, bool is_size) {
    while (index < disk->count && pending[index].is_size != is_size) {
        index++;
    }
    return index < disk->count ? pending[index].event : UINT32_MAX;
}

void disk_sync(uint32_t file) {
    uint32_t left = 0;
    for (uint32_t index = 0; index < disk->count; index++) {
        if (!is_synced_by(&pending[index], file)) {
            pending[left++] = pending[index];
        }
    }
    disk->is_listed &= left == disk->count;
    disk->outcome = 0;
    disk->count = left;
    directories_settle_before(next_of_kind(0, false));
    if (file != HEAP_DIRECTORY) {
        sizes_settle(file);
    }
}

void disk_sync_all(void) {
    for (uint32_t file = 0; disk->is_disk && file < shadow_file_count(); file++) {
        sizes_settle(file);
    }
    disk_reset(disk->is_disk);
}

uint32_t disk_pending_count(void) {
    return disk->count;
}

uint32_t disk_pending(uint32_t index) {
    return pending[index].event;
}

bool disk_is_lost(uint32_t change) {
    return is_lost[change];
}

/* Bring the shadow into line with `is_lost`. */
static void show(void) {
    bool loses_name = false;
    disk->lost_count = 0;
    disk->outcome = 0;
    for (uint32_t index = 0; index < disk->count; index++) {
        disk->lost_count += is_lost[pending[index].event];
        loses_name |= is_lost[pending[index].event] && !pending[index].is_size;
    }
    if (loses_name) {
        directories_show(is_lost);
    } else {
        directories_show_latest();
    }
    sizes_show(disk->lost_count ? is_lost : NULL);
}

static bool is_among(uint32_t event, const uint32_t *list, uint32_t count) {
    while (count && list[count - 1] != event) {
        count--;
    }
    return count;
}

bool disk_differs_from(const uint32_t *lost, uint32_t count) {
    for (uint32_t index = 0; index < disk->count; index++) {
        if (is_lost[pending[index].event] != is_among(pending[index].event, lost, count)) {
            return true;
        }
    }
    return false;
}

void disk_lose(const uint32_t *lost, uint32_t count) {
    for (uint32_t index = 0; index < disk->count; index++) {
        is_lost[pending[index].event] = is_among(pending[index].event, lost, count);
    }
    show();
}

uint32_t disk_list_lost(uint32_t *lost) {
    uint32_t count = 0;
    for (uint32_t index = 0; count < disk->lost_count; index++) {
        if (is_lost[pending[index].event]) {
            lost[count++] = pending[index].event;
        }
    }
    return count;
}

static bool loses(const struct loss *loss, uint32_t index) {
    return loss->bits[index / 8] & BIT(index % 8);
}

static void mark_lost(const struct loss *loss) {
    for (uint32_t index = 0; index < disk->count; index++) {
        is_lost[pending[index].event] = loses(loss, index);
    }
}

static uint64_t outcome_before(uint32_t names_end, uint32_t sizes_end) {
    bool is_named[MAX_FILES];
    uint64_t names = directories_outcome(is_lost, names_end, is_named);
    return mix(names, sizes_outcome(is_lost, sizes_end, is_named));
}

/* Each loss so far may have this change too. Of those that have come to the same by the next change
 * of its kind, one is enough. Neighbours in the list differ in late changes, and so in few files.
 */
static void branch_on(uint32_t index) {
    uint64_t outcomes[COUNT(disk->losses)];
    uint32_t count = disk->distinct;
    uint32_t end = next_of_kind(index + 1, pending[index].is_size);
    for (uint32_t number = count; number-- > 0;) {
        disk->losses[2 * number + 1] = disk->losses[2 * number] = disk->losses[number];
        disk->losses[2 * number + 1].bits[index / 8] |= BIT(index % 8);
    }
    disk->distinct = 0;
    for (uint32_t number = 0; number < 2 * count; number++) {
        uint32_t same = 0;
        mark_lost(&disk->losses[number]);
        outcomes[disk->distinct] =
            pending[index].is_size ? outcome_before(UINT32_MAX, end) : outcome_before(end, 0);
        while (outcomes[same] != outcomes[disk->distinct]) {
            same++;
        }
        if (same == disk->distinct) {
            disk->losses[disk->distinct++] = disk->losses[number];
        }
    }
    disk->distinct = disk->distinct > MOST_LOSSES ? 0 : disk->distinct;
}

/* Names go first, since the size of a file that has none makes no difference. */
static void list_losses(void) {
    disk->is_listed = true;
    disk->losses[0] = (struct loss){0};
    disk->distinct = disk->count <= MOST_LISTED_CHANGES;
    if (!disk->distinct) {
        return;
    }
    for (int is_size = 0; is_size < 2; is_size++) {
        for (uint32_t index = 0; index < disk->count; index++) {
            if (pending[index].is_size == is_size) {
                branch_on(index);
            }
        }
    }
    mark_lost(&disk->losses[0]);
}

uint32_t disk_choose_losses(uint32_t most, uint64_t salt) {
    if (!disk->is_listed) {
        list_losses();
    }
    disk->salt = salt;
    disk->is_sampled = !disk->distinct || disk->distinct > most;
    return disk->is_sampled ? least(most, SAMPLED_LOSSES) : disk->distinct;
}

bool disk_losses_are_sampled(void) {
    return disk->is_sampled;
}

/* A sample has nothing lost, then everything, and then in turn: one change, all from one on, all
 * but one, and any. */
static bool sample_loses(uint32_t number, uint32_t index) {
    uint64_t chance = mix(disk->salt, number);
    uint32_t odd_one = chance % disk->count;
    if (number < 2) {
        return number;
    }
    switch ((number - 2) % 4) {
    case 0:
        return index == odd_one;
    case 1:
        return index >= odd_one;
    case 2:
        return index != odd_one;
    default:
        return mix(chance, index) % 2;
    }
}

void disk_show_loss(uint32_t number) {
    for (uint32_t index = 0; index < disk->count; index++) {
        is_lost[pending[index].event] =
            disk->is_sampled ? sample_loses(number, index) : loses(&disk->losses[number], index);
    }
    show();
}

uint64_t disk_outcome(void) {
    if (disk->is_disk && !disk->outcome) {
        disk->outcome = outcome_before(UINT32_MAX, UINT32_MAX);
    }
    return disk->outcome;
}
