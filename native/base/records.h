/* The records that pass between Python and the worker. Python reads this file with cffi, so it
 * holds only enums and structs.
 *
 * docs/architecture.md explains the words that they use. The commonest are these:
 *   step      an element of a workload, as generated
 *   op        what a step turns into at run time: one atomic change to the graph of objects
 *   session   one process of the target, from ct_open to ct_close or a crash
 *   leg       the sessions between one crash and the next
 *   location  a file's number, shifted by LOCATION_BITS, plus an offset in it
 *   point     a place in the trace: a crash at point n comes just before event n
 *   site      the call path in the target that made an event
 */
#ifndef RECORDS_H
#define RECORDS_H

#include <stdint.h>

enum limit {
    MAX_STEPS = 100000,
    MAX_OPS = 1000000,
    MAX_EVENTS = 30000000,
    MAX_CRASHES = 1000,
    MAX_THREADS = 8,
    MAX_REFS = 8,
    MAX_CALLS = 256, /* of the allocator, in one transaction */
    MAX_FILES = 4096,
    HEAP_DIRECTORY = 4096, /* in place of a file's number: the directory given to ct_open */
    MAX_MODULES = 64,
    MAX_SITES = 65536,
    MAX_PIECE_BYTES = 1048576,         /* of an object, that the driver writes or reads at once */
    MAX_WRITTEN_BYTES = 16777216,      /* of an object that it writes in full */
    WHOLLY_WRITTEN_BYTES = 131072,     /* of a larger object, it usually writes only the ends */
    PARTLY_WRITTEN_BYTES = 4096,       /* at each end */
    SLOTS_PER_CHOICE = 16,             /* a step's `where` over this chooses a slot in the holder */
    PROCESSOR_COUNT = 8,               /* as the target sees it, on every machine */
    MAX_OPERATIONS_BYTES = 1073741824, /* of one workload */
    SITE_DEPTH = 6,
    HEAP_BASES = 4,
    LOCATION_BITS = 40,
    NAME_BYTES = 256,
    PATH_BYTES = 1024,
    TEXT_BYTES = 400,
    KEPT_ANSWER_BYTES = 20,
    FOCUS_DEPTH = 4,
    LOST_ALONE_BIT = 31,
    MAX_AIMS = 64,
    MAX_EXCUSES = 256,
    MAX_TRIED_KEYS = 1048576
};

/* Where a thread is preempted in an op: one of these, plus a number n from 1 to PAUSE_SPAN - 1.
 * Seeds store these numbers. */
enum pause {
    PAUSE_AT_POINT = 0,         /* before its nth store, atomic, lock, flush or fence */
    PAUSE_AFTER_RELEASE = 1024, /* just after its nth unlock */
    PAUSE_AT_LOAD = 2048,       /* before its nth load that is not from its own stack */
    PAUSE_BUFFERED = 3072,      /* just after the nth of those that overtakes one of its stores */
    PAUSE_AT_BARRIER = 4096,    /* before its nth fence, clflush or sync */
    PAUSE_AT_DRAIN =
        5120, /* before the nth time that its store buffer drains, if a load overtook it */
    PAUSE_IN_BACKGROUND = 6144, /* not it, but each of the target's own, before its nth barrier */
    PAUSE_SPAN = 1024,
    /* PAUSE_BUFFERED counts up to this, and hides all the stores in the thread's buffer from the
     * others. With k times this added, it hides only the latest k. */
    PAUSE_BUFFERED_SPAN = 64
};

/* Why a thread gave way to another. */
enum stop_kind {
    STOP_PREEMPTED,
    STOP_BEFORE_LOAD,
    STOP_AFTER_LOAD,
    STOP_HIDDEN_STORE, /* no stop of its own: a store that the stop before it hid */
    STOP_END_OF_TURN,
    STOP_WAIT
};

struct thread_stop {
    uint32_t kind;
    uint32_t point;
    uint32_t site;
    uint16_t thread;
    uint16_t of_driver;
};

/* What a crash does. crashtest/base/faults.py has the table of these. With all 0, it is a kill. */
struct fault {
    uint16_t unit_bytes;    /* what a power loss keeps or loses together */
    uint8_t has_flushes;    /* a flush can make a store durable */
    uint8_t has_page_cache; /* only a sync can */
    uint8_t loses_changes;  /* to names and sizes, if they were not synced */
    uint8_t kills_first;    /* the first crash is a kill instead */
    uint8_t is_clean;       /* it comes only once the heap is closed */
    uint8_t unused;
};

enum property {
    PROPERTY_RECOVERS,
    PROPERTY_DURABLE,
    PROPERTY_DISJOINT,
    PROPERTY_LEAK_BOUNDED,
    PROPERTY_LEAK_FREE,
    PROPERTY_COUNT
};

/* Seeds store these numbers: add to the end, and never renumber. */
enum step_kind {
    STEP_ALLOC,
    STEP_FREE,
    STEP_REPLACE,
    STEP_LINK,
    STEP_MOVE,
    STEP_SCRATCH,
    STEP_WRITE,
    STEP_REROOT,
    STEP_DROP,
    STEP_REALLOC,
    STEP_BATCH,
    STEP_CHECKPOINT,
    STEP_END_THREAD,
    STEP_REOPEN,
    STEP_FILL,
    STEP_TRANSACTION, /* the next `count` steps are one transaction, as far as they fit in one */
    STEP_ABORT,       /* the same, and it is aborted */
    STEP_KIND_COUNT
};

/* Objects and slots are chosen modulo how many there are, so every list of steps is valid. */
struct step {
    uint32_t kind;
    uint32_t size;
    uint32_t refs;
    uint32_t which;  /* an object, counted from the newest */
    uint32_t where;  /* the object that will hold it */
    uint32_t count;  /* above 1, a burst */
    uint32_t stride; /* objects that a burst of frees skips each time */
    uint32_t thread;
    uint32_t pause; /* where the thread is preempted, as in enum pause; 0 for nowhere */
    uint32_t hold;  /* ops that other threads then finish, beyond one, before it goes on */
    uint32_t label; /* if not 0, it marks what is allocated, and `which` counts only such objects */
    uint32_t processor; /* from PROCESSOR_COUNT on, the thread moves whenever it asks for it */
    uint32_t whole;     /* all of a large object is written, and not only its two ends */
    uint32_t plain;     /* it calls ct_alloc and ct_free even if there is a ct_alloc_into */
    uint32_t hasty;     /* if it is the first after a crash, no walk or dump comes before it */
    uint32_t again;     /* a second pause, counted from where the thread goes on after the first */
};

enum op_kind {
    OP_ALLOC,
    OP_FREE,
    OP_REPLACE,
    OP_LINK,
    OP_UNLINK,
    OP_DROP,
    OP_SCRATCH,
    OP_WRITE,
    OP_REALLOC,
    OP_APPLY /* operation number `slot` of a structure or a program */
};

/* Why an op has no effect. */
enum failure {
    FAILURE_NONE,
    FAILURE_FULL,
    FAILURE_ABORTED
};

/* Kept images store this and struct op, so no field may move. */
struct extent {
    uint64_t ref;
    uint32_t size;
    uint32_t tail;   /* how much of what was the object's end at its birth the driver wrote */
    uint32_t filled; /* and how much of its start */
    uint32_t stamp;  /* the op that last wrote the start of its payload */
};

/* What an operation of a structure gave to crashtest_answer, in all its calls together. */
struct answer {
    uint64_t digest; /* 0 if it made none */
    uint32_t size;
    char start[KEPT_ANSWER_BYTES];
};

/* An object has the number of the op that allocated it; object 0 holds only the root. An edge is
 * twice the number of the object it points to, plus one if it does not own that object. */
struct op {
    uint32_t kind;
    uint32_t step;
    uint32_t thread;
    uint32_t group; /* the first op of its transaction */
    uint32_t holder;
    uint32_t slot;
    uint32_t old_edge;
    uint32_t new_edge;
    uint32_t victim; /* the object that is freed, dropped, written or resized */
    uint32_t heir;   /* a move ends when the edge in this object's heir_slot takes ownership */
    uint32_t heir_slot;
    uint16_t exclusive;
    uint16_t plain;  /* it does not use the ct_alloc_into that there is, so a crash may leak */
    uint32_t failed; /* an enum failure */
    uint32_t refs;
    union {
        uint32_t edges[MAX_REFS];
        struct answer answer; /* of an OP_APPLY */
    };
    struct extent before;
    struct extent after;
};

enum event_kind {
    EVENT_START,
    EVENT_STORE, /* one aligned word, from `before` to `after` */
    EVENT_CLWB,  /* `after` bytes from the location */
    EVENT_CLFLUSH,
    EVENT_FENCE,
    EVENT_SYNC,        /* msync or fsync of `after` bytes */
    EVENT_STRAY_FLUSH, /* of the address `after`, which is outside the heap */
    EVENT_FILE,        /* the file now has name number `before` (0: none) and `after` bytes */
    EVENT_OPEN,
    EVENT_OPENED,
    EVENT_BEGIN, /* ops `before` to `after`, inclusive */
    EVENT_END,
    EVENT_CHECKPOINT,
    EVENT_CHECKPOINTED,
    EVENT_CLOSE,
    EVENT_CLOSED,
    EVENT_CRASH, /* crash number `after` of the history */
    EVENT_ADOPT, /* recovery showed the ops in flight in the mask `before`, and leaked `after` */
    EVENT_THREAD_END,
    EVENT_SHOWN, /* after ops that overlapped, a structure's contents had the digest `before` */
    EVENT_LINK   /* under disk: the file gains the further name `before`, or loses it if not `after`
                  */
};

enum event_flag {
    FLAG_JOINED = 1,   /* no crash separates it from the event before */
    FLAG_IMPLICIT = 2, /* part of another: a fence, a write-back, or under disk a write's growth */
    /* On a store: the same instruction made the one before. No kill comes between them, unless it
     * has FLAG_SAME_COPY too. That is a string instruction, which a kill finds in order. */
    FLAG_SAME_INSTRUCTION = FLAG_IMPLICIT,
    FLAG_DIRECTORY = 4,    /* the file is one */
    FLAG_COMPARED = 8,     /* a store found by comparison, made some time before its site */
    FLAG_SAME_COPY = 16,   /* a word of the same copy as the event before: they have no order */
    FLAG_STREAM = 32,      /* a non-temporal store */
    FLAG_OWN_ADDRESS = 64, /* what is stored points into the process's own memory */
    FLAG_OVER_CUT = 128    /* a store to where a truncation that is lost would bring data back */
};

struct event {
    uint8_t kind;
    uint8_t flags;
    uint16_t thread;
    uint32_t site;
    uint64_t location;
    uint64_t before;
    uint64_t after;
};

/* Return addresses, innermost first: a module's number from 1, shifted by LOCATION_BITS, plus an
 * offset in it. Site 0 is the driver. */
struct site {
    uint64_t frames[SITE_DEPTH];
};

/* A read or a store of the heap that the target made before it failed. */
struct access {
    uint64_t location;
    uint64_t size;
    uint64_t value; /* of its first word, at most */
    uint32_t site;
    uint16_t is_store;
    uint16_t has_value;
};

struct site_use {
    struct site site;
    uint64_t kind;
    uint64_t count;
    uint64_t wasted;
};

/* A store above its unit's floor at the last crash; or a change of a file that was not durable
 * then, as a unit of its own. */
struct pending {
    uint32_t store;
    uint32_t unit;
    uint32_t kept;
    uint32_t separable; /* from the store before it in its unit */
};

/* Something that a run did, and that another may not do: see record/landmarks.h. */
struct landmark {
    uint32_t key;     /* odd for a minor one */
    uint32_t stretch; /* the event that begins the first stretch with it */
};

/* A size that might make one of the target's comparisons go the other way. */
struct hint {
    uint32_t comparison; /* odd if it seems to be about the size that was asked for */
    uint32_t size;
};

/* A place at which it is worth stopping a thread. */
struct stopping_place {
    uint32_t key; /* a hash of the code there */
    uint32_t step;
    uint32_t event; /* by which to judge what it costs to get there */
    uint32_t round; /* the ops of that step before its own */
    uint32_t pause; /* that stops it there; 0 stands for stores that no barrier followed */
};

enum crash_kind {
    CRASH_SIMULATED_KILL,
    CRASH_POWER,
    CRASH_REAL_KILL,
    CRASH_NONE /* the target failed by itself */
};

/* Followed by the events of `lost_count` stores. Each is the first that its unit loses, along with
 * all later ones. But one with bit LOST_ALONE_BIT set is lost although later ones are kept, which
 * only a word of a copy or a non-temporal store can be. Under disk, the list also has the first
 * event of each change to a directory or a size that is lost. */
struct crash {
    uint32_t kind;
    uint32_t point;
    uint32_t lost_count;
    uint32_t next_ops; /* how many ops the leg after it runs */
    uint64_t site_hash;
};

/* What a child is doing, which explains its death. */
enum phase {
    PHASE_LOAD,
    PHASE_CREATE,
    PHASE_OPEN,
    PHASE_CHECK,
    PHASE_READ,
    PHASE_WALK,
    PHASE_PROBE,
    PHASE_CAPACITY,
    PHASE_STEP,
    PHASE_CLOSE
};

/* What the checks do first with a recovered heap. Any call may finish a lazy recovery, and so mend
 * what a program that starts with another call would meet. */
enum approach {
    APPROACH_CHECK,  /* ct_check; every image gets this one */
    APPROACH_READ,   /* reading the objects, or ct_dump */
    APPROACH_CHANGE, /* an allocation, or an operation */
    APPROACH_FREE,
    APPROACH_LOOKUP, /* ct_get */
    APPROACH_WAIT,   /* nothing, until the target's own threads have come to rest */
    APPROACH_COUNT
};

enum reason {
    REASON_NONE,
    REASON_SIGNAL,
    REASON_EXIT,
    REASON_HANG,
    REASON_DEADLOCK,
    REASON_OPEN_FAILED,
    REASON_CHECK_FAILED,
    REASON_WRONG_REF,
    REASON_WRONG_BYTE,
    REASON_TORN_STEP,
    REASON_OVERLAP,
    REASON_NOT_ALLOCATED,
    REASON_TOO_SMALL,
    REASON_WALKED_TWICE,
    REASON_HANDED_OUT,
    REASON_HANDED_TWICE,
    REASON_DAMAGED,
    REASON_LEAK,
    REASON_CAPACITY,
    REASON_NO_REUSE,
    REASON_NEVER_FULL,
    REASON_WRONG_CONTENTS,
    REASON_WRONG_SEQUEL,
    REASON_LOST_UNITS,
    REASON_UNCLEAN,
    REASON_WRONG_ANSWER,      /* of the op `object`; `actual` is an enum clash */
    REASON_ANSWER_TAKEN_BACK, /* it rested on the op `other`, which was in flight */
    REASON_WRONG_FURTHER_ANSWER
};

/* Why no order of the ops explains an answer, whatever a crash leaves. */
enum clash {
    CLASH_WITH_EVERY_ORDER,
    CLASH_WITH_OTHER_ANSWERS,
    CLASH_WITH_CONTENTS
};

/* What a check found wrong. The reason decides what the other fields mean. After a fault,
 * `offset` is its address, unless `other` is set, and `location` is that address in the heap. */
struct finding {
    uint32_t reason;
    uint32_t phase;
    uint32_t object;
    uint32_t other;
    uint64_t location; /* of the object, plus one; 0 if unknown */
    uint64_t offset;
    uint64_t expected;
    uint64_t actual;
    struct site site;
    uint32_t callers;   /* with OPTION_DUMP, the site that has the frames beyond those in `site` */
    uint64_t reference; /* after a fault, that of the object which the driver last read or wrote */
    uint64_t object_start; /* its location, plus one; 0 if that is not in the heap, or unknown */
    uint64_t is_in_object; /* the fault was on that object's own bytes */
    uint32_t approach;
    uint64_t heap_bases[HEAP_BASES]; /* after a fault, the addresses at which mapped files begin */
    struct answer given;
    struct answer wanted;
    uint32_t lost_op; /* of a structure: one that had returned, and that the contents lack */
    char text[TEXT_BYTES];
};

/* Followed by its crashes. */
struct violation {
    uint32_t property;
    uint32_t crash_count;
    uint32_t last_step;
    uint32_t unrepeatable; /* the trace is the only record of it, and is in the reply */
    uint32_t by_sample;    /* only the further checks of a sampled image showed it */
    uint32_t symptom;      /* of its finding: see model/excuses.h */
    struct finding finding;
};

/* Where in a history a crash falls. */
enum period {
    PERIOD_CREATION = 1,
    PERIOD_STEPS = 2,
    PERIOD_CLOSE = 4,
    PERIOD_RECOVERY = 8 /* any opening but the first */
};

/* How to look past a failure that is known: see model/excuses.h. */
struct excuse {
    struct site site;    /* the start of a call path that stores; if empty, it applies anywhere */
    uint32_t properties; /* a mask of those that may break beside it; with 0, it is never lost */
    uint32_t symptom;    /* how they may break; with 0, in any way but a death in ct_open */
    uint32_t is_for_leak;
    uint32_t unused;
};

enum task {
    TASK_EXPLORE,
    TASK_REPLAY,       /* check the one image that the request's crashes lead to */
    TASK_REPLAY_TRACE, /* check the image at the end of the request's trace */
    TASK_RECORD,
    TASK_SCOUT,   /* record, only for the landmarks */
    TASK_CEILING, /* benchmark: repeat the recovery of each of a few images */
    TASK_BASELINE /* benchmark: the same, with a new program for each */
};

/* How a workload of the survey is crashed, on each path that is new: see explore/choosers.c. */
enum survey {
    SURVEY_NONE,
    SURVEY_ONE_IMAGE,
    SURVEY_FEW_IMAGES,
    SURVEY_IN_DEPTH
};

/* request_mode.c says what each of these means for each layer. */
enum option {
    OPTION_COMPARE = 1,    /* find stores by comparison, since some have no hook */
    OPTION_FORK = 2,       /* a new process for each recovery */
    OPTION_ENUMERATE = 4,  /* branch on every store, read or not */
    OPTION_THOROUGH = 8,   /* sample far more images for capacity and for further crashes */
    OPTION_TWICE = 16,     /* record twice, to see that the target is deterministic */
    OPTION_DUMP = 32,      /* send the trace back, with all that a report needs */
    OPTION_DEBUG = 64,     /* run the failing part in the worker itself, for a debugger */
    OPTION_OUTCOMES = 128, /* send back each recovery's point and a digest of what it showed */
    OPTION_REAL_KILLS = 256,
    OPTION_FAILED = 512, /* an earlier workload broke more than a leak, so little effort is due */
    OPTION_REUSE = 1024, /* sessions may run in a reused child, until anything goes wrong */
    OPTION_ONE_LAYOUT = 4096,     /* run sessions at the addresses of the recoveries */
    OPTION_KNOWN_CREATION = 8192, /* another request explores the heap's creation in full */
    OPTION_TIMED_KILLS = 16384,   /* also real kills whose moment the clock chooses */
    OPTION_LANDMARKS = 32768,     /* send back landmarks and hints */
    OPTION_JUDGE_ALL = 65536,     /* even an image or an object that is known to pass */
    OPTION_SCOUT = 131072,        /* crash only novel points, with few images */
    OPTION_MAY_REFUSE = 262144,   /* CT_UNCLEAN breaks no property, unless the heap is clean */
    OPTION_EARLY = 1048576        /* end with CAVEAT_EARLY rather than hold a violation back */
};

/* Followed by its steps, operations, crashes, dropped sites, excuses, keys, events, ops and names.
 * A dropped site is the start of a call path. It drops fences if the top bit of its first frame is
 * set, and otherwise flushes.
 */
struct request {
    uint32_t task;
    struct fault fault;
    uint32_t options;
    uint32_t sought; /* a mask of properties */
    uint32_t threads;
    uint32_t crashes;
    uint32_t budget; /* recoveries at one point before sampling takes over */
    uint32_t patience_ms;
    uint32_t deadline_ms; /* 0 for none */
    uint32_t step_count;
    uint32_t operation_count;
    uint32_t operation_bytes;
    uint32_t crash_count;
    uint32_t dropped_count;
    uint32_t excuse_count;
    uint32_t survey;
    uint32_t tried_count; /* of keys: see explore/novelty.h */
    uint32_t left_out;    /* a mask of the periods in which no crash falls */
    uint32_t event_count;
    uint32_t op_count;
    uint32_t name_count;
    uint64_t salt;
    uint64_t focus[FOCUS_DEPTH]; /* site hashes of the crashes of a violation being shrunk */
    uint32_t aims[MAX_AIMS];     /* if any, the only stretches in which the first crash falls */
    uint32_t aimed_tail;         /* so many of the last stretches are aimed at too */
    char keep[PATH_BYTES];       /* where to copy the image, if anywhere */
};

/* Why a target cannot be tested. */
enum trouble {
    TROUBLE_NONE,
    TROUBLE_INTERNAL,
    TROUBLE_LIMIT,
    TROUBLE_LOAD,
    TROUBLE_CREATE,
    TROUBLE_NO_HEAP,
    TROUBLE_NO_STORE,
    TROUBLE_NONDETERMINISTIC,
    TROUBLE_PROGRAM,
    TROUBLE_UNFOLLOWED,
    TROUBLE_UNTRANSLATED, /* the text is the path of a library that has begun to run */
    TROUBLE_NO_ROOM,      /* in the scratch directory */
    TROUBLE_ABANDONED     /* Python sent SIGUSR1, since it no longer needs the reply */
};

/* What weakens a result, or made it slow. */
enum caveat {
    CAVEAT_BUDGET = 1,
    CAVEAT_UNSEEN_STORES = 2,
    CAVEAT_UNSEEN_READS = 4,
    CAVEAT_DEADLINE = 8,
    CAVEAT_STOPPED = 16,
    CAVEAT_NO_CAPACITY = 32,
    CAVEAT_FORKED = 64,
    CAVEAT_NO_REUSE = 128,
    CAVEAT_OUTSIDE_FILE = 256,
    CAVEAT_FIXED_LAYOUT = 512,
    CAVEAT_MANY_CHANGES = 2048,
    CAVEAT_UNSEEN_CHANGES = 4096,
    CAVEAT_EARLY = 8192,
    CAVEAT_STUCK = 16384 /* when the time ran out, the target may have been hanging */
};

/* What the judged images came from. */
enum reach {
    REACH_ALLOCATION = 1,
    REACH_FREE = 2,
    REACH_OPERATION = 4 /* of a structure or a program */
};

/* Followed by its violations, then new modules, uses of sites, sites, the callers of each site,
 * events, ops, names, pending stores, accesses, stops, outcomes, keys, landmarks, hints, barriers
 * and output. */
struct reply {
    uint32_t trouble;
    uint32_t caveats;
    uint32_t judged;  /* properties judged on some image */
    uint32_t blocked; /* properties that an earlier failure hid on some image */
    uint32_t reached;
    uint32_t creation_end; /* the point at which the heap had been created */
    uint32_t options;
    uint32_t allocations; /* or other changes to the contents */
    uint32_t new_modules; /* paths that no earlier reply had */
    uint32_t real_kills;
    uint32_t later_crashes;
    uint32_t longest_chain; /* the most crashes that one heap went through */
    uint32_t capacity_checks;
    uint32_t violation_count;
    uint32_t use_count;
    uint32_t site_count;
    uint32_t event_count;
    uint32_t op_count;
    uint32_t name_count;
    uint32_t pending_count;
    uint32_t access_count;
    uint32_t stop_count;
    uint32_t outcome_count;
    uint32_t tried_count; /* of the keys that it added */
    uint32_t stretches;   /* in the first leg, if there are landmarks */
    uint32_t landmark_count;
    uint32_t hint_count;
    uint32_t place_count;
    uint32_t output_bytes;
    uint64_t states;
    uint64_t images;   /* the states, and the images that needed no recovery of their own */
    uint64_t refusals; /* states for which ct_open returned CT_UNCLEAN */
    uint64_t work;     /* roughly the nanoseconds that it took, but the same in every run */
    uint64_t elapsed_ns;
    uint64_t events_recorded;
    uint64_t timed_ns;
    uint64_t quickest_ns; /* in the survey, the shortest time from one state to the next */
    uint64_t fingerprint;
    uint64_t creation_fingerprint;
    char text[PATH_BYTES];
    char slow_call[NAME_BYTES];     /* what CAVEAT_FORKED is about, if that is known */
    char unseen_read[NAME_BYTES];   /* and CAVEAT_UNSEEN_READS */
    char unseen_store[NAME_BYTES];  /* and CAVEAT_UNSEEN_STORES */
    char outside_file[NAME_BYTES];  /* and CAVEAT_OUTSIDE_FILE */
    char unseen_change[NAME_BYTES]; /* and CAVEAT_UNSEEN_CHANGES */
};

enum feature {
    FEATURE_WALK = 1,
    FEATURE_TRANSACTIONS = 2,
    FEATURE_CHECKPOINTS = 4,
    FEATURE_REALLOC = 8,
    FEATURE_OPAQUE = 16, /* its loads and stores have no hooks: a program, or any on AArch64 */
    FEATURE_EAGER = 32,  /* its constructors open the heap or start threads */
    FEATURE_ABORT = 64,
    FEATURE_DESTINATIONS = 128, /* ct_alloc_into and ct_free_from */
    FEATURE_LOST = 256,
    FEATURE_MORE_LIBRARIES = 512 /* it may yet run one that has no translation */
};

enum target_kind {
    KIND_ALLOCATOR,
    KIND_STRUCTURE,
    KIND_PROGRAM
};

enum when_full {
    FULL_RETURNS_NULL,
    FULL_ABORTS,
    FULL_GROWS
};

/* Where the translation of a library is. The numbers are those of the library's file. */
struct translated {
    uint64_t inode;
    uint64_t size;
    uint64_t changed_ns;
    char path[PATH_BYTES];
};

/* The first thing that Python sends. */
struct setup {
    uint64_t heap_size;
    uint64_t max_size;
    uint32_t kind;
    uint32_t collector;
    uint32_t max_calls;
    uint32_t when_full;
    uint32_t persistent_malloc;
    uint32_t patience_ms;
    uint32_t processor; /* the worker's own, plus one; 0 for none */
    char library[PATH_BYTES];
    char scratch[PATH_BYTES];
    char redirect[PATH_BYTES];
    struct translated translated[MAX_MODULES];
};

/* The worker's answer to it. */
struct greeting {
    uint32_t trouble;
    uint32_t features;
    char ignored[TEXT_BYTES]; /* the adapter's functions that are never called, and why */
    char text[PATH_BYTES];
};

#endif
