/* Writes what was seen to a file, which crashtest/programs/log.py reads. */
#ifndef TRACER_LOG_H
#define TRACER_LOG_H

#include "run.h"

/* A node is a file, a directory or a link, whatever names it has. They are numbered from 1. */
enum record_kind {
    RECORD_FOUND,  /* a node that was there at the start; the text is its path */
    RECORD_NEW,    /* a node with no name yet; `first` is its mode, and the text a link's target */
    RECORD_NAME,   /* in directory `node`, the text now names node `second` in place of `first` */
    RECORD_WRITE,  /* the bytes, at offset `first` */
    RECORD_RESIZE, /* to `first` bytes */
    RECORD_MODE,   /* to `first` */
    RECORD_SYNC,   /* of the bytes from `first` to `second`, or with node 0, of everything */
    RECORD_OUTPUT, /* the bytes went to standard output */
    RECORD_READ,   /* of the bytes from `first` to `second` */
    RECORD_MODULE, /* the text names a file of code that was loaded */
    RECORD_SITE,   /* later stores are by the code at address `first`, which is `second` bytes from
                      the start of the module that the text names */
    RECORD_DENIED, /* the call was made to fail, since it cannot be followed */
    RECORD_STEADY  /* `first` says whether the files, as logged up to here, ever existed so */
};

struct record {
    uint16_t kind;
    uint16_t is_joined; /* it is one operation with the change before it */
    uint32_t node;
    uint64_t first;
    uint64_t second;
    uint64_t size; /* of the bytes or the text that follow */
    char call[16];
};

void log_open(const char *path);
bool log_close(void);

/* The records up to the next call of this are one operation. */
void log_begin_operation(const char *call);

/* Ends the run at one of the limits. */
void log_add(struct record record, const void *bytes);
void log_add_text(struct record record, const char *text);

#endif
