/* Calls into the engine that keep every register and flag. See arch.h. */
#include "intercept/arch.h"

    .text
    .globl __crashtest_persist, __crashtest_access, thunks
    .hidden thunks
    .type __crashtest_persist, %function
    .type __crashtest_access, %function

#if defined(__x86_64__)

#define VECTOR_STATE 0xe7 /* x87, SSE, AVX and AVX-512 */

/* Leaves the argument registers at -64(%rbp), in order. */
.macro save_all wide=1
    push %rbp
    .cfi_def_cfa_offset 16
    .cfi_offset %rbp, -16
    mov %rsp, %rbp
    .cfi_def_cfa_register %rbp
    pushfq
    .irp register, rax, r9, r8, rcx, rdx, rsi, rdi, r10, r11
    push %\register
    .endr
    sub $3072, %rsp
    and $-64, %rsp
    cld
    .if \wide
    .irp offset, 512, 520, 528, 536, 544, 552, 560, 568
    movq $0, \offset(%rsp)
    .endr
    mov $VECTOR_STATE, %eax
    xor %edx, %edx
    xsave (%rsp)
    .else
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps %xmm\n, 16 * \n(%rsp)
    .endr
    .endif
.endm

.macro restore_all wide=1
    .if \wide
    mov $VECTOR_STATE, %eax
    xor %edx, %edx
    xrstor (%rsp)
    .else
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps 16 * \n(%rsp), %xmm\n
    .endr
    .endif
    lea -80(%rbp), %rsp
    .irp register, r11, r10, rdi, rsi, rdx, rcx, r8, r9, rax
    pop %\register
    .endr
    popfq
    pop %rbp
    .cfi_def_cfa %rsp, 8
.endm

.macro restore_flags_and_scratch
    add $0x7f, %al /* overflows if seto gave 1 */
    sahf
    pop %rdx
    pop %rax
.endm

/* These take the address in %rdi, the kind of instruction in %esi, and any count in %rcx. */
    .globl __crashtest_gap
    .type __crashtest_gap, %function
__crashtest_gap:
    push %rax
    push %rdx
    lahf
    seto %al
    mov %rdi, %rdx
    sub mappings_low(%rip), %rdx
    cmp mappings_span(%rip), %rdx
    jae 1f
    cmp $GAP_READ_NUMBER, %sil
    jne 2f
    mov %rdi, %rdx /* as hook_wants_load */
    shr $6, %rdx
    movzwl %dx, %edx
    add hook_filter(%rip), %rdx
    cmpb $0, (%rdx)
    jne 2f
1:  restore_flags_and_scratch
    ret
2:  restore_flags_and_scratch
    jmp .Laccess

__crashtest_persist:
    push %rcx
    mov persist_hooks_wanted(%rip), %rcx
    jrcxz 1f /* a test would change the flags */
    pop %rcx
    push %rax
    push %rdx
    lahf
    seto %al
    cmp $FENCE_NUMBER, %sil
    je 2f
    mov %rdi, %rdx
    or $4095, %rdx
    cmp idle_page_end(%rip), %rdx
    jne 2f
    restore_flags_and_scratch
    ret
2:  restore_flags_and_scratch
    jmp .Laccess
1:  pop %rcx
    ret

.macro instruction_hook wide
    .cfi_startproc
    save_all \wide
    mov %rcx, %rdx
    and $~WIDE_VECTORS, %esi
    call on_instruction
    restore_all \wide
    ret
    .cfi_endproc
.endm

__crashtest_access:
.Laccess:
    push %rcx
    mov %esi, %ecx
    bswap %ecx
    movzbl %cl, %ecx /* the byte that holds WIDE_VECTORS */
    jrcxz 1f
    pop %rcx
    jmp .Lwide
1:  pop %rcx
    instruction_hook 0
.Lwide:
    instruction_hook 1

/* Comes before a syscall instruction, which changes %rcx in any case. Leaves %rcx 0, and the result
 * in %rax, if the engine has made the call. */
    .globl __crashtest_syscall
    .type __crashtest_syscall, %function
__crashtest_syscall:
    .cfi_startproc
    save_all
    mov %r10, -40(%rbp) /* the fourth argument */
    lea -64(%rbp), %rdi
    lea -16(%rbp), %rsi
    call on_syscall_instruction
    movzbl %al, %eax
    mov %rax, -40(%rbp)
    restore_all
    ret
    .cfi_endproc

thunk_body:
    .cfi_startproc
    save_all
    mov %r11d, %edi
    lea -64(%rbp), %rsi
    call on_thunk
    mov %rax, -80(%rbp)
    restore_all
    jmp *%r11
    .cfi_endproc

.macro thunk number
    mov $\number, %r11d
    jmp thunk_body
.endm

#else

/* Leaves the argument registers at sp + 16, in order. The rewriter saves x16, x17 and x30. */
.macro save_all
    sub sp, sp, #704
    stp x29, x30, [sp]
    mov x29, sp
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18
    str x\n, [sp, #16 + 8 * \n]
    .endr
    mrs x9, nzcv
    str x9, [sp, #176]
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    str q\n, [sp, #192 + 16 * \n]
    .endr
.endm

.macro restore_all
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    ldr q\n, [sp, #192 + 16 * \n]
    .endr
    ldr x9, [sp, #176]
    msr nzcv, x9
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18
    ldr x\n, [sp, #16 + 8 * \n]
    .endr
    ldp x29, x30, [sp]
    add sp, sp, #704
.endm

/* Both take the address in x0 and the kind of instruction in w1. */
__crashtest_persist:
    adrp x16, persist_hooks_wanted
    ldr x16, [x16, :lo12:persist_hooks_wanted]
    cbnz x16, .Laccess
    ret

__crashtest_access:
.Laccess:
    save_all
    bl on_instruction
    restore_all
    ret

thunk_body:
    save_all
    mov w0, w17
    add x1, sp, #16
    bl on_thunk
    str x0, [sp, #16 + 8 * 17]
    restore_all
    br x17

.macro thunk number
    mov w17, #\number
    b thunk_body
.endm

#endif

    .balign THUNK_BYTES
thunks:
    .set number, 0
    .rept THUNK_COUNT
    thunk number
    .balign THUNK_BYTES
    .set number, number + 1
    .endr

    .section .note.GNU-stack, "", %progbits
