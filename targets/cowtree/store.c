#include "store.h"

struct cow_store cow_store;
