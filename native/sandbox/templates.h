/* A template is the worker's program, started anew with another layout of addresses. It loads the
 * target, shares the worker's memory, and then only forks. Each fork is handed over to the worker,
 * which treats it like any child of its own. */
#ifndef TEMPLATES_H
#define TEMPLATES_H

#include "sandbox/layout.h"
#include <signal.h>

void templates_init(void);

/* In the worker: ask for a child with this layout, and start its template, with this mask of
 * signals, if need be. */
void templates_ask(enum layout layout, const sigset_t *mask);

/* The child, once it is the worker's, or 0. A SIGCHLD tells of that. Gives up if the template has
 * ended. */
pid_t templates_answer(enum layout layout);

void templates_end(void);

/* Returns unless these are the arguments of a template. That runs `prepare`, and then `child` in
 * each fork. */
void templates_run_if_one(char **arguments, void (*prepare)(void), void (*child)(void));

/* A function's address differs from layout to layout, but not its distance from another. */
ptrdiff_t templates_name_of(void (*function)(void));
void (*templates_function_named(ptrdiff_t name))(void);

#endif
