/* The worker's side of the conversation with Python, over two pipes. base/records.h has the
 * records, and their order. */
#ifndef CHANNEL_H
#define CHANNEL_H

#include "explore/replay.h"

/* A request, with those of its lists that no layer keeps. They are good until the next one. */
struct order {
    struct request request;
    const struct given_crash *crashes;
    const struct site *dropped;
};

/* Take over standard input and output, or read from a file, and read the setup. */
struct setup channel_open(const char *input_path);
void channel_init(void);

/* From now on, the worker ends with all its children when Python goes away. */
void channel_supervise(void);
void channel_greet(void);

/* This puts the request's workload in place, and its trace if it carries one. */
struct order channel_read_order(void);

/* `options` are those that the request ended up with. */
void channel_write_reply(uint32_t options);

#endif
