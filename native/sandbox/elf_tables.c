#include "sandbox/elf_tables.h"

#include <string.h>

enum {
    EMPTY_FUNCTION_BYTES = 20,
#if defined(__x86_64__)
    RELOCATION_CALL = R_X86_64_JUMP_SLOT,
    RELOCATION_TABLE = R_X86_64_GLOB_DAT,
    RELOCATION_POINTER = R_X86_64_64
#else
    RELOCATION_CALL = R_AARCH64_JUMP_SLOT,
    RELOCATION_TABLE = R_AARCH64_GLOB_DAT,
    RELOCATION_POINTER = R_AARCH64_ABS64
#endif
};

struct tables {
    const Elf64_Sym *symbols;
    const char *names;
    const Elf64_Rela *relocations[2];
    size_t bytes[2];
    size_t destructors;
    uintptr_t last_function; /* an offset */
};

static struct tables read_tables(const struct dl_phdr_info *library) {
    struct tables tables = {0};
    const Elf64_Dyn *entry = NULL;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        if (library->dlpi_phdr[index].p_type == PT_DYNAMIC) {
            entry = (const Elf64_Dyn *)(library->dlpi_addr + library->dlpi_phdr[index].p_vaddr);
        }
    }
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_SYMTAB) {
            tables.symbols = (const Elf64_Sym *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_STRTAB) {
            tables.names = (const char *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_RELA || entry->d_tag == DT_JMPREL) {
            tables.relocations[entry->d_tag == DT_JMPREL] = (const Elf64_Rela *)entry->d_un.d_ptr;
        } else if (entry->d_tag == DT_RELASZ || entry->d_tag == DT_PLTRELSZ) {
            tables.bytes[entry->d_tag == DT_PLTRELSZ] = entry->d_un.d_val;
        } else if (entry->d_tag == DT_FINI_ARRAYSZ) {
            tables.destructors = entry->d_un.d_val / sizeof(void *);
        } else if (entry->d_tag == DT_FINI) {
            tables.last_function = entry->d_un.d_ptr;
        }
    }
    return tables;
}

/* The start files add one destructor, and an empty last function at the very end of the code. */
bool elf_has_destructors(const struct dl_phdr_info *library) {
    struct tables tables = read_tables(library);
    bool has_start_files = false;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        uintptr_t to_end = segment->p_vaddr + segment->p_memsz - tables.last_function;
        has_start_files |= (segment->p_flags & PF_X) && to_end <= EMPTY_FUNCTION_BYTES;
    }
    return has_start_files ? tables.destructors > 1 : tables.destructors || tables.last_function;
}

void elf_each_import(const struct dl_phdr_info *library,
                     void (*visit)(const Elf64_Sym *symbol, const char *name, void **slot)) {
    struct tables tables = read_tables(library);
    for (size_t table = 0; table < COUNT(tables.relocations); table++) {
        for (size_t index = 0; index < tables.bytes[table] / sizeof(Elf64_Rela); index++) {
            const Elf64_Rela *relocation = &tables.relocations[table][index];
            const Elf64_Sym *symbol = &tables.symbols[ELF64_R_SYM(relocation->r_info)];
            int type = ELF64_R_TYPE(relocation->r_info);
            bool is_address =
                type == RELOCATION_CALL || type == RELOCATION_TABLE || type == RELOCATION_POINTER;
            if (is_address && symbol->st_name && !relocation->r_addend) {
                visit(symbol, tables.names + symbol->st_name,
                      (void **)(library->dlpi_addr + relocation->r_offset));
            }
        }
    }
}
