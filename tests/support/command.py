"""Runs the `crashtest` command as a user does, and writes a small allocator to run it on."""

import json
import os
import re
import subprocess
import sys

COMMAND = (sys.executable, "-m", "crashtest")
SMALL = ("--workloads", "3", "--steps", "8", "--jobs", "1")
TINY = ("--workloads", "1", "--steps", "2", "--jobs", "1")
TIMEOUT_SECONDS = 300

FLUSH_ON_ALLOCATION = "persist(&heap->used[slot]); /* taken */"
MARK_AS_USED = "heap->used[slot] = 1;"
CHECK_PASSES = "return NULL; /* sound */"

SLOTS_SOURCE = """\
/* Equal slots, each with a word that says whether it is used. A file of zeros is an empty heap. */
#include <crashtest.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "persist.h"

enum { SLOTS = 256, SLOT_BYTES = 128, LINE_BYTES = 64 };

static struct heap {
    ct_ref root;
    _Alignas(LINE_BYTES) uint64_t used[SLOTS];
    char slots[SLOTS][SLOT_BYTES];
} *heap;

static ct_ref ref_of(size_t slot) {
    return offsetof(struct heap, slots) + slot * SLOT_BYTES;
}

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/slots", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    heap = mmap(NULL, sizeof *heap, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    return heap == MAP_FAILED;
}

void ct_close(void) {
    munmap(heap, sizeof *heap);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    for (size_t slot = 0; slot < SLOTS && size <= SLOT_BYTES; slot++) {
        if (!heap->used[slot]) {
            heap->used[slot] = 1;
            persist(&heap->used[slot]); /* taken */
            return ref_of(slot);
        }
    }
    return 0;
}

void ct_free(ct_ref ref) {
    uint64_t *used = &heap->used[(ref - ref_of(0)) / SLOT_BYTES];
    *used = 0;
    persist(used);
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    heap->root = ref;
    persist(&heap->root);
}

void *ct_addr(ct_ref ref) {
    return (char *)heap + ref;
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (heap->used[slot]) {
            visit(ref_of(slot), SLOT_BYTES);
        }
    }
}

const char *ct_check(void) {
    return NULL; /* sound */
}
"""

PERSIST_HEADER = """\
static inline void persist(void *word) {
#ifdef __x86_64__
    __asm__ volatile("clwb (%0)\\n\\tsfence" : : "r"(word) : "memory");
#else
    __asm__ volatile("dc cvac, %0\\n\\tdsb ish" : : "r"(word) : "memory");
#endif
}
"""

SLOTS_MANIFEST = """\
sources = ["slots.c"]
heap_size = "64 KiB"
max_size = 128

[promises]
evict = ["recovers", "durable", "disjoint", "leak-bounded"]
"""


def write_slots(folder, edits=None, settings=""):
    """A target that keeps its promises, unless `edits` (old text to new) plant a fault in it."""
    source = SLOTS_SOURCE
    for old, new in (edits or {}).items():
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "slots.c").write_text(source)
    (folder / "persist.h").write_text(PERSIST_HEADER)
    (folder / "target.toml").write_text(f"{settings}\n{SLOTS_MANIFEST}", encoding="utf-8")
    return folder


def write_unflushed_slots(folder, settings=""):
    """It never flushes the word that marks a slot as used, so evict breaks "disjoint"."""
    return write_slots(folder, {FLUSH_ON_ALLOCATION: ""}, settings)


def line_of(text):
    """Where `text` stands in the allocator, as a report names it."""
    return f"slots.c:{len(SLOTS_SOURCE[: SLOTS_SOURCE.index(text) + 1].splitlines())}"


def user_environment(**changes):
    hidden = ("CRASHTEST_DEBUG", "FORCE_COLOR", "NO_COLOR", "COLUMNS", "PYTHONPATH")
    return {**{name: os.environ[name] for name in os.environ if name not in hidden}, **changes}


def crashtest(*arguments, cwd, stdin="", env=None, command=COMMAND):
    """Run the command in a new process. Whatever it is given, it must not fail in its own code."""
    done = subprocess.run(
        [*command, *map(str, arguments)],
        cwd=cwd,
        input=stdin if isinstance(stdin, bytes) else stdin.encode(),
        env=user_environment(**env or {}),
        capture_output=True,
        timeout=TIMEOUT_SECONDS,
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    done.stderr = re.sub(r"(?m)^\[\d+ s\] .*\n", "", done.stderr)  # progress, on a slow machine
    assert not re.search("Traceback|internal error", done.stdout + done.stderr), done.stderr
    return done


def results_of(done, status):
    """The results of a run with --json, which must have ended with this status."""
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout)["results"]


def violations_of(done):
    return [violation for result in results_of(done, 1) for violation in result["violations"]]
