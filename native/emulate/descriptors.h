/* Keeps track of the descriptors and streams that the target opens, so that a reset can close them.
 *
 * Opening, examining and closing a file can cost as much as the rest of a recovery. So a descriptor
 * on the heap that was only examined, mapped and given to flock is parked: it stays open, and the
 * same call to open gets it back, for as long as no file has changed its name or size.
 */
#ifndef DESCRIPTORS_H
#define DESCRIPTORS_H

#include "base/base.h"
#include <sys/stat.h>

/* A parked descriptor for this open, or -1. */
int descriptors_unpark(const char *path, int flags);

/* The target has opened a descriptor: by an absolute `path`, or else that is NULL. Returns it. */
int descriptors_note(int descriptor, const char *path, int flags);

/* It has moved or shared the descriptor, or locked a range, so it cannot be parked. */
void descriptors_note_use(int descriptor);

/* A stream has taken the descriptor over. */
void descriptors_forget(int descriptor);

/* It has opened (1) or closed (-1) a stream or a directory. */
void descriptors_note_stream(int change);

/* As the system calls. */
int descriptors_close(int descriptor);
int descriptors_lock(int descriptor, int operation); /* flock */
int descriptors_stat(int descriptor, struct stat *result);
int descriptors_flags(int descriptor);

/* Which of the heap's files a descriptor is open on, or NO_FILE. */
int descriptors_file(int descriptor);

bool descriptors_have_streams(void);

/* Close or park what the target left open; and then close what is parked. */
void descriptors_reset(void);
void descriptors_drop_parked(void);

#endif
