/* Connects LMDB to crashtest as a structure. Each operation is one transaction on the unnamed
 * database, and has the default form: "put KEY VALUE", "get KEY" or "delete KEY". */

#include "crashtest_structure.h"

#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The flags for mdb_env_open. nosync.toml sets them to MDB_NOSYNC. */
#ifndef OPEN_FLAGS
#define OPEN_FLAGS 0
#endif

typedef void (*writer)(const void *bytes, size_t size);

static MDB_env *environment;
static MDB_dbi database;

static void must(int error) {
    if (error) {
        fprintf(stderr, "%s\n", mdb_strerror(error));
        abort();
    }
}

/* A key that is missing is no error, and neither is the end of the database. */
static int found(int error) {
    if (error == MDB_NOTFOUND) {
        return 0;
    }
    must(error);
    return 1;
}

static MDB_txn *begin(unsigned flags) {
    MDB_txn *transaction;
    must(mdb_txn_begin(environment, NULL, flags, &transaction));
    return transaction;
}

static MDB_val key_of(const char *operation) {
    char *key = strchr(operation, ' ') + 1;
    return (MDB_val){.mv_size = strcspn(key, " "), .mv_data = key};
}

static MDB_val value_of(const char *operation) {
    char *value = strrchr(operation, ' ') + 1;
    return (MDB_val){.mv_size = strlen(value), .mv_data = value};
}

int ct_open(const char *dir, size_t size) {
    must(mdb_env_create(&environment));
    must(mdb_env_set_mapsize(environment, size));
    int error = mdb_env_open(environment, dir, OPEN_FLAGS, 0600);
    if (error) {
        fprintf(stderr, "%s\n", mdb_strerror(error));
        return error;
    }
    /* LMDB does not sync the header of a new file until the first commit. */
    must(mdb_env_sync(environment, 1));
    MDB_txn *transaction = begin(MDB_RDONLY);
    must(mdb_dbi_open(transaction, NULL, 0, &database));
    return mdb_txn_commit(transaction);
}

void ct_close(void) {
    mdb_env_close(environment);
}

static void put(MDB_val key, MDB_val value) {
    MDB_txn *transaction = begin(0);
    must(mdb_put(transaction, database, &key, &value, 0));
    must(mdb_txn_commit(transaction));
}

static void erase(MDB_val key) {
    MDB_txn *transaction = begin(0);
    if (found(mdb_del(transaction, database, &key, NULL))) {
        must(mdb_txn_commit(transaction));
    } else {
        mdb_txn_abort(transaction);
    }
}

static void get(MDB_val key, writer write) {
    MDB_txn *transaction = begin(MDB_RDONLY);
    MDB_val value;
    if (found(mdb_get(transaction, database, &key, &value)) && write) {
        write(value.mv_data, value.mv_size);
    }
    mdb_txn_abort(transaction);
}

void ct_apply(const char *operation, size_t size) {
    (void)size;
    if (strncmp(operation, "put ", strlen("put ")) == 0) {
        put(key_of(operation), value_of(operation));
    } else if (strncmp(operation, "delete ", strlen("delete ")) == 0) {
        erase(key_of(operation));
    } else {
        get(key_of(operation), NULL);
    }
}

/* This searches from the root of the tree, whereas ct_dump steps from one key to the next. */
void ct_get(const char *operation, size_t size, writer write) {
    (void)size;
    get(key_of(operation), write);
}

void ct_dump(writer write) {
    MDB_txn *transaction = begin(MDB_RDONLY);
    MDB_cursor *cursor;
    must(mdb_cursor_open(transaction, database, &cursor));
    MDB_val key;
    MDB_val value;
    while (found(mdb_cursor_get(cursor, &key, &value, MDB_NEXT))) {
        write(key.mv_data, key.mv_size);
        write(" ", 1);
        write(value.mv_data, value.mv_size);
        write("\n", 1);
    }
    mdb_cursor_close(cursor);
    mdb_txn_abort(transaction);
}
