/* Recording a program that is not a child of the worker's, but has the engine as a library.
 *
 * It inherits a descriptor for the worker's shared memory, and maps that at the same address. It
 * then starts the parts that record in the same order as the worker did, and so gets the same
 * pointers from share(). A program's processes must not write the files at the same time.
 */
#ifndef ATTACH_H
#define ATTACH_H

/* Start the parts that record. The worker calls this before it shares anything else. */
void attach_start_recording_parts(void);

/* In a session: have the programs that it starts from now on attach. */
void attach_invite(void);

#endif
