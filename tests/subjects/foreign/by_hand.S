/* A form in a file of assembly. */
#define CELL %rdi

.macro write_back register
    clwb (\register)
.endm

    .text
    .globl write_by_hand, read_by_hand
write_by_hand:
    sfence
    mov %rsi, (CELL) /* by_hand */
    push %rbp
    call aim@PLT
    pop %rbp
    write_back %rax
    sfence
    ret

    .intel_syntax noprefix
read_by_hand:
    mov rax, qword ptr [rdi]
    ret
