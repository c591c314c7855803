#ifndef COW_CHECK_H
#define COW_CHECK_H

/* The part of cow_check that reads only the meta pages. */
const char *cow_check_metas(void);

#endif
