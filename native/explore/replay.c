#include "explore/replay.h"

#include "drive/history.h"
#include "drive/session.h"
#include "emulate/mappings.h"
#include "explore/real_kills.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/trace.h"
#include "sandbox/files.h"
#include "sandbox/process.h"

static const uintptr_t PAST_ANY_SESSION = (uintptr_t)1 << 43;

static void check_image(struct crash crash, const uint32_t *lost) {
    if (*request.keep) {
        files_copy_to(request.keep);
    }
    process_capture_output(true);
    verdicts_check_afresh(has_option(OPTION_THOROUGH));
    verdicts_count();
    verdicts_report(crash, lost, false);
}

static void replay_real_kill(struct crash crash) {
    bool killed = history_record_until_killed(crash.point, 0, false);
    reply->fingerprint = trace_fingerprint(least(crash.point, trace->count));
    if (killed) {
        real_kills_follow_trace();
        reply->real_kills++;
        check_image(crash, NULL);
    }
}

static void replay_last_crash(const struct given_crash *given) {
    history_seek(given->crash.point);
    image_keep_all_but(given->lost, given->crash.lost_count);
    files_repair();
    check_image(given->crash, given->lost);
}

void replay_crashes(const struct given_crash *crashes) {
    history_clear();
    if (crashes[0].crash.kind == CRASH_REAL_KILL) {
        replay_real_kill(crashes[0].crash);
        return;
    }
    for (uint32_t number = 0; number < request.crash_count; number++) {
        const struct given_crash *given = &crashes[number];
        uint32_t start = trace->count;
        bool fails_by_itself = given->crash.kind == CRASH_NONE;
        process_capture_output(true);
        uint32_t most_ops = number ? given[-1].crash.next_ops : ALL_OPS;
        bool recorded = history_record(most_ops);
        if (fails_by_itself && !recorded && has_option(OPTION_DEBUG)) {
            history_debug_last_session(start, most_ops);
        }
        reply->fingerprint = trace_fingerprint(trace->count);
        if (fails_by_itself && !recorded) {
            if (*request.keep) {
                files_copy_to(request.keep);
            }
            verdicts_report_failure(&status->death, status->step, false);
        }
        if (fails_by_itself || given->crash.point < start || given->crash.point > trace->count) {
            return;
        }
        if (number + 1 < request.crash_count) {
            history_crash(number, given->crash, given->lost);
        } else {
            replay_last_crash(given);
        }
    }
}

void replay_trace(void) {
    placement->next += PAST_ANY_SESSION;
    history_finish_leg(false);
    real_kills_follow_trace();
    files_repair();
    check_image((struct crash){.kind = CRASH_REAL_KILL, .point = trace->count}, NULL);
}
