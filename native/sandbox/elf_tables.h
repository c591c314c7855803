/* Reads the tables that the dynamic linker keeps for a loaded library. */
#ifndef ELF_TABLES_H
#define ELF_TABLES_H

#include "base/base.h"
#include <link.h>

/* Visit each symbol that the dynamic linker looks up for a library, with the slot that holds its
 * address. */
void elf_each_import(const struct dl_phdr_info *library,
                     void (*visit)(const Elf64_Sym *symbol, const char *name, void **slot));

/* Whether exit calls anything in it, besides what the compiler's start files put there. */
bool elf_has_destructors(const struct dl_phdr_info *library);

#endif
