#include "explore/sampling.h"

#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "explore/exploration.h"
#include "explore/novelty.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/recovery.h"
#include <string.h>

enum {
    SITE_SLOTS = 1024,
    ONE_SITE_IN = 16,
    ONE_BLIND_SITE_IN = 32,     /* such a target is slow to fill */
    ONE_UNFILLED_SITE_IN = 128, /* for a kind that has no capacity */
    ONE_END_IN = 2,
    ONE_OTHER_END_IN = 8,
    ONE_APPROACH_IN = 8,
    EARLY_IMAGES = 3,
    LATE_IMAGES = 24,
    SURVEYED_IMAGES = 4,
    THOROUGH_IMAGES = 6,
    FOCUS_IMAGES = 64,
    FIRST_PICKS = 2,
    LATER_THOROUGH_PICKS = 3,
    OPS_AFTER_CRASH = 12,
    OPS_AFTER_AIMED_CRASH = 2,
    AIMED_PICKS = 8,
    ONE_SOAK_CRASH_ANYWHERE_IN = 4,
    TIER_BITS = 2,
    FILLS_PER_DOUBLING = 16 /* of a soak's length */
};

static struct picks *picks;
static uint32_t *images_at_site;
static uint32_t *ops_before_leg;
static bool *end_was_sampled;
static uint32_t *next_fill; /* the first leg that may have one */

static struct exploration *how;

void sampling_init(void) {
    how = share(sizeof *how);
    picks = share(sizeof *picks);
    next_fill = share(sizeof *next_fill);
    ops_before_leg = share(sizeof *ops_before_leg);
    end_was_sampled = share(sizeof *end_was_sampled);
    images_at_site = share(SITE_SLOTS * sizeof *images_at_site);
}

const struct picks *sampling_picks(void) {
    return picks;
}

void sampling_begin(const struct exploration *given) {
    *how = *given;
    picks->count = 0;
    *ops_before_leg = graph()->op_count;
    *end_was_sampled = false;
    *next_fill = trace_crash_count() ? *next_fill : 0;
    memset(images_at_site, 0, SITE_SLOTS * sizeof *images_at_site);
}

static uint64_t focus(void) {
    return trace_crash_count() < FOCUS_DEPTH ? how->focus[trace_crash_count()] : 0;
}

static uint64_t leg_salt(void) {
    return mix(how->salt, trace_crash_count());
}

static bool is_last_leg(void) {
    return trace_crash_count() + 1 >= how->crashes;
}

/* A soak is one long chain of crashes. */
static bool is_soak(void) {
    return how->crashes > FOCUS_DEPTH;
}

bool sampling_wants_fresh_check(void) {
    uint32_t point = history_present_point();
    uint64_t site = trace_site_hash(point);
    uint32_t ordinal = images_at_site[site % SITE_SLOTS]++;
    uint64_t chance = mix(leg_salt(), site);
    bool is_end = point == trace_length() && ordinal == 0;
    if (how->survey == SURVEY_IN_DEPTH) {
        return !trace_crash_count() && novelty_take(mix(site, least(ordinal, SURVEYED_IMAGES - 1)));
    }
    if (how->survey) {
        return how->survey == SURVEY_ONE_IMAGE && is_end && !trace_crash_count();
    }
    if (is_soak() && is_last_leg() && image_position() == trace_length() && !*end_was_sampled) {
        *end_was_sampled = true;
        return true;
    }
    if (how->thorough) {
        return focus() ? site == focus() && ordinal < FOCUS_IMAGES : ordinal < THOROUGH_IMAGES;
    }
    if (how->focus[0] || how->scouts) {
        return false;
    }
    uint32_t chosen = (chance >> 32) % (chance >> 63 ? EARLY_IMAGES : LATE_IMAGES);
    uint32_t one_in = !target_kind()->has_capacity ? ONE_UNFILLED_SITE_IN
                      : how->blind                 ? ONE_BLIND_SITE_IN
                                                   : ONE_SITE_IN;
    if (is_end) {
        bool is_usual = one_in == ONE_SITE_IN && !is_aimed_at_stretches(how);
        uint32_t one_end_in = is_usual ? ONE_END_IN : ONE_OTHER_END_IN;
        return how->fault.is_clean || chance % one_end_in == 0;
    }
    return ordinal == chosen && chance % one_in == 0;
}

uint32_t sampling_approaches(uint32_t possible) {
    if (how->thorough) {
        return !focus() || trace_site_hash(history_present_point()) == focus() ? possible : 0;
    }
    if (how->survey) {
        return how->survey == SURVEY_IN_DEPTH ? possible : 0;
    }
    uint64_t chance = mix(leg_salt(), reply_so_far()->images);
    if (!possible || how->focus[0] || chance % ONE_APPROACH_IN) {
        return 0;
    }
    for (int skipped = (chance >> 32) % __builtin_popcount(possible); skipped; skipped--) {
        possible &= possible - 1;
    }
    return BIT(__builtin_ctz(possible));
}

bool sampling_affords_fill(void) {
    uint32_t legs = trace_crash_count();
    bool is_due = legs >= *next_fill || is_last_leg();
    if (is_due) {
        *next_fill = legs + legs / FILLS_PER_DOUBLING;
    }
    return is_due;
}

static uint32_t pick_quota(void) {
    bool many = (how->thorough || focus()) && !is_soak();
    if (trace_crash_count()) {
        return many ? LATER_THOROUGH_PICKS : 1;
    }
    if (many) {
        return MAX_PICKS;
    }
    if (is_aimed_at_stretches(how) && !how->blind) {
        return AIMED_PICKS;
    }
    return is_soak() || how->scouts || is_aimed_at_stretches(how) ? 1 : FIRST_PICKS;
}

/* The pick that an image of this kind and rank replaces, if any: the lowest kinds are kept. */
static struct pick *place_for(uint64_t kind, uint64_t rank) {
    struct pick *highest = picks->list;
    for (struct pick *pick = picks->list; pick < picks->list + picks->count; pick++) {
        if (pick->kind == kind) {
            return rank < pick->rank ? pick : NULL;
        }
        highest = pick->kind > highest->kind ? pick : highest;
    }
    if (picks->count < pick_quota()) {
        return &picks->list[picks->count++];
    }
    return kind < highest->kind ? highest : NULL;
}

/* A soak should get on with the workload, and not only crash in recovery again and again. So most
 * of its crashes come in a new op, or failing that after one. The lowest tier wins. */
static uint64_t soak_tier(void) {
    if (leg_salt() % ONE_SOAK_CRASH_ANYWHERE_IN == 0) {
        return 0;
    }
    if (graph()->op_count == *ops_before_leg) {
        return 2;
    }
    return graph()->flight_count ? 0 : 1;
}

void sampling_consider_pick(void) {
    if (is_last_leg() || !recovery_outcome()->complete || recovery_outcome()->is_excused ||
        (recovery_outcome()->broken & ~LEAK_PROPERTIES) || image_most_lost() > MAX_PICK_LOST) {
        return;
    }
    uint32_t point = history_present_point();
    uint64_t site = trace_site_hash(point);
    bool repeats_last_crash = events[point - 1].kind == EVENT_CRASH;
    if (repeats_last_crash || (focus() && site != focus())) {
        return;
    }
    uint64_t path = recovery_outcome()->signature;
    bool is_brief = is_aimed_at_stretches(how) && !how->fault.kills_first;
    if (is_brief && path && !novelty_is_new(path)) {
        return;
    }
    bool by_site = how->fault.kills_first || how->salt % 2 || !path;
    uint64_t place = by_site ? site : 0;
    uint64_t kind = mix(mix(leg_salt(), path), focus() || is_brief ? point : place);
    if (recovery_was_lazy() && workload_length() && workload_step(0)->hasty) {
        kind = (uint32_t)kind; /* so it goes first, since a hasty step meets its unfinished work */
    }
    if (is_soak()) {
        kind = soak_tier() << (64 - TIER_BITS) | kind >> TIER_BITS;
    }
    uint64_t rank = mix(leg_salt(), reply_so_far()->images);
    struct pick *pick = place_for(kind, rank);
    if (pick) {
        pick->kind = kind;
        pick->rank = rank;
        pick->crash = history_present_crash(pick->lost);
        pick->crash.next_ops = is_brief ? OPS_AFTER_AIMED_CRASH : OPS_AFTER_CRASH;
        pick->recovery_path = path;
    }
}
