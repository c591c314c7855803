/* Reads the tables that the dynamic linker keeps for a loaded library. */
#ifndef ELF_TABLES_H
#define ELF_TABLES_H

#include "base/base.h"
#include <link.h>

/* Visit each symbol that the dynamic linker looks up for a library, with the slot that holds its
 * address. Returns whether `visit` returned true for any. */
bool elf_each_import(const struct dl_phdr_info *library,
                     bool (*visit)(const Elf64_Sym *symbol, const char *name, void **slot));

/* Whether a library was compiled with hooks. */
bool elf_has_hooks(const struct dl_phdr_info *library);

/* Whether exit calls anything in it, besides what the compiler's start files put there. */
bool elf_has_destructors(const struct dl_phdr_info *library);

#endif
