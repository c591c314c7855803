/* The worker's side of the conversation with Python. records.h has the order of the records. */
#ifndef CHANNEL_H
#define CHANNEL_H

#include "explore/replay.h"

/* The crashes of the present request. */
extern struct given_crash given_crashes[];

/* Take over standard input and output, or read from a file, and read the setup. */
void channel_open(const char *input_path);
void channel_init(void);
void channel_greet(void);

/* A request that carries a trace also puts that in place. */
void channel_read_request(void);
void channel_write_reply(void);

#endif
