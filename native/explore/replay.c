#include "explore/replay.h"

#include "base/reply.h"
#include "drive/history.h"
#include "emulate/mappings.h"
#include "explore/real_kills.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/trace.h"
#include "sandbox/files.h"
#include "sandbox/process.h"

static const uintptr_t PAST_ANY_SESSION = (uintptr_t)1 << 43;

static void check_image(const struct replay *replay, struct crash crash, const uint32_t *lost) {
    if (*replay->keep) {
        files_copy_to(replay->keep);
    }
    process_capture_output(true);
    verdicts_check_afresh(replay->by_capacity);
    verdicts_count();
    verdicts_report(crash, lost, EVIDENCE_PLAIN);
}

static void replay_real_kill(const struct replay *replay, struct crash crash) {
    bool killed = history_record_until_killed(crash.point, 0, false);
    reply_set_fingerprint(trace_fingerprint(least(crash.point, trace_length())));
    if (killed) {
        real_kills_follow_trace();
        reply_count_real_kill();
        check_image(replay, crash, NULL);
    }
}

static void replay_last_crash(const struct replay *replay, const struct given_crash *given) {
    history_seek(given->crash.point);
    image_keep_all_but(given->lost, given->crash.lost_count);
    files_repair();
    check_image(replay, given->crash, given->lost);
}

void replay_crashes(const struct replay *replay) {
    const struct given_crash *crashes = replay->crashes;
    history_clear();
    if (crashes[0].crash.kind == CRASH_REAL_KILL) {
        replay_real_kill(replay, crashes[0].crash);
        return;
    }
    for (uint32_t number = 0; number < replay->crash_count; number++) {
        const struct given_crash *given = &crashes[number];
        uint32_t start = trace_length();
        bool fails_by_itself = given->crash.kind == CRASH_NONE;
        process_capture_output(true);
        uint32_t most_ops = number ? given[-1].crash.next_ops : ALL_OPS;
        bool recorded = history_record(most_ops);
        if (fails_by_itself && !recorded && replay->in_debugger) {
            history_debug_last_session(start, most_ops);
        }
        reply_set_fingerprint(trace_fingerprint(trace_length()));
        if (fails_by_itself && !recorded) {
            if (*replay->keep) {
                files_copy_to(replay->keep);
            }
            verdicts_report_failure(&child_status()->death, child_status()->step, EVIDENCE_PLAIN);
        }
        if (fails_by_itself || given->crash.point < start || given->crash.point > trace_length()) {
            return;
        }
        if (number + 1 < replay->crash_count) {
            trace_end_in_crash(number, given->crash, given->lost);
        } else {
            replay_last_crash(replay, given);
        }
    }
}

void replay_trace(const struct replay *replay) {
    struct placement moved = mappings_placement();
    moved.next += PAST_ANY_SESSION;
    mappings_restore_placement(moved);
    history_finish_leg(false);
    real_kills_follow_trace();
    files_repair();
    check_image(replay, (struct crash){.kind = CRASH_REAL_KILL, .point = trace_length()}, NULL);
}
