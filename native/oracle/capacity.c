#include "oracle/capacity.h"

#include "base/reply.h"
#include "base/setup.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "oracle/fill.h"
#include "oracle/recovery.h"

enum {
    TRADE_FACTOR = 4, /* the most that rounding and headers cost a small object */
    SMALLEST_LEAK_BYTES = 16
};

enum comparison {
    NO_LOSS,
    LOSS,
    TRADE, /* less in all, but more at some sizes */
    UNKNOWN
};

struct verdict {
    bool is_known;
    uint32_t broken; /* a mask of properties */
    struct finding finding;
};

/* What the smallest objects take up, as a multiple of their size. It can be far over TRADE_FACTOR.
 */
static double cost_of_fine_objects(enum run run) {
    const struct fill *fine = fill_measure(run, ORDER_FINE);
    uint64_t others = fine->total_bytes - fine->bytes[0];
    uint64_t room = greatest(fill_measure(run, ORDER_QUICK)->total_bytes, fine->total_bytes);
    return fine->bytes[0] ? (double)(room - others) / fine->bytes[0] : 1;
}

static enum comparison compare_in(enum fill_order order, enum run tested, enum run reference,
                                  struct finding *finding) {
    const struct fill *got = fill_measure(tested, order);
    const struct fill *wanted = got->valid ? fill_measure(reference, order) : got;
    double gained = 0;
    double missing = 0;
    if (!wanted->valid) {
        return UNKNOWN;
    }
    if (got->total_bytes >= wanted->total_bytes) {
        return NO_LOSS;
    }
    for (size_t index = 0; index < COUNT(got->bytes); index++) {
        uint64_t common = least(got->bytes[index], wanted->bytes[index]);
        double cost = order == ORDER_FINE && !index ? cost_of_fine_objects(reference) : 1;
        gained += cost * (got->bytes[index] - common);
        missing += cost * (wanted->bytes[index] - common);
    }
    finding->expected = wanted->total_bytes;
    finding->actual = got->total_bytes;
    return missing > TRADE_FACTOR * gained ? LOSS : TRADE;
}

/* The slower orders run only where the quicker ones leave a doubt. It never ends in a TRADE. */
static enum comparison compare(enum run tested, enum run reference, struct finding *finding) {
    enum comparison result = compare_in(ORDER_QUICK, tested, reference, finding);
    if (result == LOSS || result == TRADE) {
        result = compare_in(ORDER_UNIFORM, tested, reference, finding);
    }
    if (result == TRADE) {
        result = compare_in(ORDER_FINE, tested, reference, finding) == LOSS ? LOSS : NO_LOSS;
    }
    return result;
}

/* Without ct_walk, the objects that a crash may leak cannot be found to be freed. */
static bool may_hold_leaked_objects(void) {
    return !has_feature(FEATURE_WALK) && (graph()->flight_count || graph()->carried_leaks);
}

static struct verdict judge_crash(enum scope scope) {
    struct finding finding = {.reason = REASON_CAPACITY, .phase = PHASE_CAPACITY, .other = scope};
    if (!has_feature(FEATURE_WALK) && graph()->closed && graph()->garbage_count) {
        return (struct verdict){.is_known = true}; /* the same goes for garbage that may stay */
    }
    enum comparison result = compare(RUN_CRASHED, RUN_AFTER, &finding);
    if (result == LOSS && (graph()->flight_count || graph()->undurable_count)) {
        result = compare(RUN_CRASHED, RUN_BEFORE, &finding);
    }
    /* Most of the used part is margin. A heap that misses that too just goes on elsewhere. */
    if (result == LOSS && scope == SCOPE_USED_PART && finding.actual < finding.expected / 2) {
        result = UNKNOWN;
    }
    if (result != LOSS) {
        return (struct verdict){.is_known = result == NO_LOSS};
    }
    if (!may_hold_leaked_objects() || compare(RUN_CRASHED, RUN_KEEPING, &finding) == LOSS) {
        return (struct verdict){true, LEAK_PROPERTIES, finding};
    }
    return (struct verdict){true, graph_has_interrupted_plain_op() ? 0 : BIT(PROPERTY_LEAK_FREE),
                            finding};
}

static bool loses_at_least(enum run tested, enum run reference, uint64_t bytes) {
    struct finding loss;
    return compare(tested, reference, &loss) == LOSS && loss.expected - loss.actual >= bytes;
}

/* A cache, or a list of frees that wait, holds back only so much however often the ops run. That
 * may rise and fall, whereas a leak grows all the way. */
static bool loss_is_bounded(enum scope scope) {
    uint64_t least_growth = (uint64_t)SMALLEST_LEAK_BYTES * fill_rounds(RUN_OFTEN);
    const struct fill *once = fill_measure(RUN_AFTER, ORDER_QUICK);
    const struct fill *often = fill_measure(RUN_OFTEN, ORDER_QUICK);
    const struct fill *more = fill_measure(RUN_TWICE_AS_OFTEN, ORDER_QUICK);
    bool ran_out = scope == SCOPE_WHOLE && more->total_bytes < once->total_bytes / 2;
    if (ran_out || !more->has_ended || more->refusals > once->refusals ||
        more->furthest >= often->furthest + least_growth) {
        return false;
    }
    return !loses_at_least(RUN_TWICE_AS_OFTEN, RUN_OFTEN, least_growth) ||
           !loses_at_least(RUN_OFTEN, RUN_AFTER, least_growth / 2);
}

/* A free whose space is never used again loses as much without a crash. */
static struct verdict judge_reuse(enum scope scope) {
    struct finding finding = {.reason = REASON_NO_REUSE, .phase = PHASE_CAPACITY, .other = scope};
    enum comparison result = compare(RUN_TWICE, RUN_AFTER, &finding);
    bool loses = result == LOSS && !loss_is_bounded(scope);
    return (struct verdict){result != UNKNOWN, loses ? LEAK_PROPERTIES : 0, finding};
}

/* The used part shows a leak only if freed space is taken before new, so there that is always
 * tested. */
static struct verdict judge_beside_twins(enum scope scope, bool together) {
    fill_begin(scope, together);
    struct verdict verdict = judge_crash(scope);
    if (verdict.is_known && (graph()->closed || scope == SCOPE_USED_PART || together)) {
        struct verdict reuse = judge_reuse(scope);
        return reuse.broken || (!reuse.is_known && !verdict.broken) ? reuse : verdict;
    }
    return verdict;
}

static bool had_transaction(void) {
    uint32_t number = 1;
    while (number < graph()->op_count && op_at(number)->group == number) {
        number++;
    }
    return number < graph()->op_count;
}

/* An allocator may keep the log that a long transaction made it extend. That is no leak if a twin
 * with the same transactions keeps as much, and no more each time. */
static struct verdict judge_within(enum scope scope) {
    struct verdict verdict = judge_beside_twins(scope, false);
    if (verdict.broken && verdict.finding.reason == REASON_CAPACITY && had_transaction()) {
        struct verdict together = judge_beside_twins(scope, true);
        return together.is_known && !together.broken ? together : verdict;
    }
    return verdict;
}

/* A heap that cannot be filled is no fault, unless it could be without the crash. */
static bool is_never_full(void) {
    return recovery_outcome()->complete && !fill_measure(RUN_CRASHED, ORDER_QUICK)->valid &&
           fill_measure(RUN_AFTER, ORDER_QUICK)->valid;
}

static struct verdict judge_small_heap(void) {
    struct verdict verdict = judge_within(SCOPE_WHOLE);
    if (!verdict.is_known && is_never_full()) {
        struct finding finding = {.reason = REASON_NEVER_FULL, .phase = PHASE_CAPACITY};
        return (struct verdict){true, BIT(PROPERTY_DISJOINT), finding};
    }
    return verdict.is_known || !recovery_outcome()->complete ? verdict
                                                             : judge_within(SCOPE_USED_PART);
}

/* Where the used part leaves a doubt or shows a loss, a whole fill decides if it can be had. A heap
 * that does not grow may rightly take all its new space before any that was freed. */
static struct verdict judge_large_heap(void) {
    struct verdict near = judge_within(SCOPE_USED_PART);
    if ((near.is_known && !near.broken) || !recovery_outcome()->complete ||
        setup()->when_full == FULL_GROWS) {
        return near;
    }
    struct verdict whole = judge_within(SCOPE_WHOLE);
    return whole.is_known || near.finding.reason == REASON_NO_REUSE ? whole : near;
}

void capacity_judge(void) {
    bool is_small = setup()->heap_size <= LARGEST_FILLED_BYTES && setup()->when_full != FULL_GROWS;
    struct verdict verdict = is_small ? judge_small_heap() : judge_large_heap();
    if (!recovery_outcome()->complete) {
        recovery_note_unfinished_fill();
        return;
    }
    if (!verdict.is_known) {
        reply_add_caveat(graph()->op_count > 1 ? CAVEAT_NO_CAPACITY : 0);
        return;
    }
    reply_count_capacity_check();
    if (verdict.broken & ~LEAK_PROPERTIES) {
        recovery_set_complete(false);
        recovery_note_unfinished_fill();
    } else {
        recovery_note_judged(LEAK_PROPERTIES);
    }
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        if (verdict.broken & BIT(property)) {
            recovery_break(property, &verdict.finding);
        }
    }
}
