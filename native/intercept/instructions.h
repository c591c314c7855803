/* Follows the target's instructions. On x86-64 a hook comes before each that matters. Elsewhere
 * only flushes, barriers and yields are seen, since each is replaced by one that traps. */
#ifndef INSTRUCTIONS_H
#define INSTRUCTIONS_H

/* A session or a recovery begins. */
void instructions_forget(void);

#endif
