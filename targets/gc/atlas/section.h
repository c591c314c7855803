#ifndef ATLAS_SECTION_H
#define ATLAS_SECTION_H

/* The callback of MAK_free: free the object once this thread's sections so far are stable. */
void atlas_defer_free(void *object);

#endif
