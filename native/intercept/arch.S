/* Calls into the engine that keep every register and flag. See arch.h. */
#include "intercept/arch.h"
#include "record/calm_lines.h"

    .text
    .globl thunks
    .hidden thunks

#if defined(__x86_64__)

#define VECTOR_STATE 0xe7 /* x87, SSE, AVX and AVX-512 */

/* Leaves the argument registers at -64(%rbp), in order. */
.macro save_all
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
    .irp offset, 512, 520, 528, 536, 544, 552, 560, 568
    movq $0, \offset(%rsp)
    .endr
    mov $VECTOR_STATE, %eax
    xor %edx, %edx
    xsave (%rsp)
.endm

.macro restore_all
    mov $VECTOR_STATE, %eax
    xor %edx, %edx
    xrstor (%rsp)
    lea -80(%rbp), %rsp
    .irp register, r11, r10, rdi, rsi, rdx, rcx, r8, r9, rax
    pop %\register
    .endr
    popfq
    pop %rbp
    .cfi_def_cfa %rsp, 8
.endm

#define LOW_VECTORS 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
#define HIGH_VECTORS 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
#define MASKS 0, 1, 2, 3, 4, 5, 6, 7
#define DIRECTION_FLAG 4 /* in the second byte of the flags */

.macro save_vectors bytes
    .if \bytes == 16
    .irp n, LOW_VECTORS
    movaps %xmm\n, 64 * \n(%rsp)
    .endr
    .elseif \bytes == 32
    .irp n, LOW_VECTORS
    vmovaps %ymm\n, 64 * \n(%rsp)
    .endr
    vzeroupper
    .else
    .irp n, LOW_VECTORS, HIGH_VECTORS
    vmovaps %zmm\n, 64 * \n(%rsp)
    .endr
    .irp n, MASKS
    kmovq %k\n, MASKS_OFFSET + 8 * \n(%rsp)
    .endr
    vzeroupper
    .endif
.endm

.macro restore_vectors bytes
    .if \bytes == 16
    .irp n, LOW_VECTORS
    movaps 64 * \n(%rsp), %xmm\n
    .endr
    .elseif \bytes == 32
    .irp n, LOW_VECTORS
    vmovaps 64 * \n(%rsp), %ymm\n
    .endr
    .else
    .irp n, LOW_VECTORS, HIGH_VECTORS
    vmovaps 64 * \n(%rsp), %zmm\n
    .endr
    .irp n, MASKS
    kmovq MASKS_OFFSET + 8 * \n(%rsp), %k\n
    .endr
    .endif
.endm

.macro leave_quick_test
    add $0x7f, %al
    sahf
    .irp register, rdx, rcx, rax
    pop %\register
    .cfi_adjust_cfa_offset -8
    .endr
.endm

/* Returns at once from a hook whose bytes are all calm. The copy has saved rdi. */
.macro return_if_calm
    .irp register, rax, rcx, rdx
    push %\register
    .cfi_adjust_cfa_offset 8
    .endr
    lahf
    seto %al
    mov 40(%rsp), %ecx
    and $KIND_MASK, %ecx
    lea calm_lines(%rip), %rdx
    jz 3f
    cmp $LAST_PLAIN_KIND, %ecx
    ja 4f
    add $16 * CALM_SLOTS, %rdx
3:  mov 48(%rsp), %rdi
    shr $6, %rdi
    mov %edi, %ecx
    and $CALM_SLOTS - 1, %ecx
    shl $4, %ecx
    add %rcx, %rdx
    add calm_lines + 32 * CALM_SLOTS(%rip), %rdi
    cmp %rdi, (%rdx)
    jne 4f
    mov 8(%rdx), %rdx
    mov 48(%rsp), %ecx
    shr %cl, %rdx
    not %rdx /* now a 1 for each byte from the address on that is not calm, or not in the line */
    mov 40(%rsp), %ecx
    shr $SIZE_SHIFT, %ecx
    neg %ecx
    shl %cl, %rdx
    test %rdx, %rdx
    jnz 4f
    .cfi_remember_state
    leave_quick_test
    mov 32(%rsp), %rdi
    ret $160
    .cfi_restore_state
4:  leave_quick_test
.endm

/* The copy has pushed the last fields of a struct hooked, and this adds the rest. To the unwinder it
 * looks as if the library's own instruction had made the call. */
.macro hook bytes
    .globl hook_for_\bytes\()_bytes
    .hidden hook_for_\bytes\()_bytes
hook_for_\bytes\()_bytes:
    .cfi_startproc
    .cfi_def_cfa_offset 168
    .cfi_offset %rip, -160
    return_if_calm
    push %rbp
    .cfi_def_cfa_offset 176
    .cfi_offset %rbp, -176
    mov %rsp, %rbp
    .cfi_def_cfa_register %rbp
    pushfq
    .irp register, rax, rcx, rdx, rsi, r8, r9, r10, r11
    push %\register
    .endr
    mov %rsp, %rdi
    sub $MASKS_OFFSET + 64, %rsp
    and $-64, %rsp
    save_vectors \bytes
    testb $DIRECTION_FLAG, -7(%rbp)
    jz 1f
    cld
1:  mov %rsp, %rsi
    call on_instruction
    restore_vectors \bytes
    lea -72(%rbp), %rsp
    .irp register, r11, r10, r9, r8, rsi, rdx, rcx
    pop %\register
    .endr
    movzwl -8(%rbp), %eax /* popfq would take longer than all of this */
    test $DIRECTION_FLAG, %ah
    jz 2f
    std
2:  xchg %ah, %al
    shl $4, %al
    and $0x80, %al
    add %al, %al /* overflows if that flag was set */
    sahf
    pop %rax
    leave
    .cfi_def_cfa %rsp, 168
    .cfi_restore %rbp
    mov 32(%rsp), %rdi
    ret $160
    .cfi_endproc
.endm

    hook 16
    hook 32
    hook 64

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

/* Leaves the argument registers at sp + 16, in order. */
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
