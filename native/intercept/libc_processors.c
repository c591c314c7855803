/* libc's functions about processors: how many there are, which a thread may use, and where it is.
 */
#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "emulate/virtual_processors.h"
#include "intercept/interceptors.h"

#include <errno.h>
#include <sched.h>
#include <unistd.h>

static int on_get_nprocs(void) {
    return PROCESSOR_COUNT;
}

static long on_sysconf(int name) {
    bool counts_processors = name == _SC_NPROCESSORS_ONLN || name == _SC_NPROCESSORS_CONF;
    return counts_processors ? PROCESSOR_COUNT : sysconf(name);
}

static int on_getcpu(unsigned *processor, unsigned *node) {
    unsigned present = virtual_processors_present();
    if (processor) {
        access_copy(processor, &present, sizeof present);
    }
    if (node) {
        access_fill(node, 0, sizeof *node);
    }
    return 0;
}

static int on_pthread_getaffinity(pthread_t thread, size_t size, cpu_set_t *set) {
    processor_set allowed = virtual_processors_allowed(thread);
    if (!size || size % sizeof(long)) {
        return EINVAL;
    }
    access_fill(set, 0, size);
    access_copy(set, &allowed, sizeof allowed);
    return 0;
}

static int on_pthread_setaffinity(pthread_t thread, size_t size, const cpu_set_t *set) {
    processor_set wanted = 0;
    access_copy(&wanted, set, least(size, sizeof wanted));
    if (!wanted) {
        return EINVAL;
    }
    virtual_processors_allow(thread, wanted);
    return 0;
}

static int as_system_call(int error) {
    errno = error ? error : errno;
    return error ? -1 : 0;
}

static int on_getaffinity(pid_t id, size_t size, cpu_set_t *set) {
    return as_system_call(on_pthread_getaffinity(scheduler_handle_of(id), size, set));
}

static int on_setaffinity(pid_t id, size_t size, const cpu_set_t *set) {
    return as_system_call(on_pthread_setaffinity(scheduler_handle_of(id), size, set));
}

const struct interceptor processor_interceptors[] = {
    {"get_nprocs", on_get_nprocs},
    {"get_nprocs_conf", on_get_nprocs},
    {"sysconf", on_sysconf},
    {"__sysconf", on_sysconf},
    {"sched_getcpu", virtual_processors_present},
    {"getcpu", on_getcpu},
    {"sched_getaffinity", on_getaffinity},
    {"pthread_getaffinity_np", on_pthread_getaffinity},
    {"sched_setaffinity", on_setaffinity},
    {"pthread_setaffinity_np", on_pthread_setaffinity},
    {NULL, NULL},
};
