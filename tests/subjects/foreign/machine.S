/* Forms that keep things where a hook might disturb them, or that are laid out so as to mislead a
 * reader of the code. Each function gets the cell in rdi, and a writer gets the count in rsi. */
#define CANARY $0x1234567

.macro function name
    .text
    .type \name, @function
\name:
.endm

.macro form name, write, read
    .section .rodata
.Lname_\name:
    .asciz "\name"
    .section .data.rel.ro
    .quad .Lname_\name, \write, \read
.endm

.macro expect value, place
    cmpq \value, \place
    jne wrong
.endm

/* With all of these in use, a hook has none to spare. */
#define OTHERS %rax, %rcx, %rdx, %r8, %r9, %r10, %r11

.macro fill places:vararg
    .irp place, \places
    movq CANARY, \place
    .endr
.endm

.macro expect_filled places:vararg
    .irp place, \places
    expect CANARY, \place
    .endr
.endm

    .section .data.rel.ro, "aw"
    .balign 8
    .globl forms
forms:

function wrong
    ud2

function write_red_zone
    fill OTHERS, -8(%rsp), -64(%rsp), -128(%rsp)
    mov %rsi, (%rdi) /* red_zone */
    expect_filled OTHERS, -8(%rsp), -64(%rsp), -128(%rsp)
    jmp make_durable@PLT

function read_red_zone
    fill OTHERS, -8(%rsp), -64(%rsp), -128(%rsp)
    mov (%rdi), %rsi
    lea 1f(%rip), %rdi
    jmp *%rdi
1:  expect_filled OTHERS, -8(%rsp), -64(%rsp), -128(%rsp)
    mov %rsi, %rax
    ret
form red_zone, write_red_zone, read_red_zone

/* An optimiser may reach one array by its distance from another, which is on the stack. */
function read_from_stack_pointer
    fill OTHERS
    sub %rsp, %rdi
    mov (%rsp,%rdi), %rdi
    mov %rdi, %rsi
    expect_filled OTHERS
    mov %rsi, %rax
    ret
form from_stack_pointer, 0, read_from_stack_pointer

/* Each arithmetic flag and the direction flag, set and then clear. */
#define ALL_FLAGS 0xcd5

.macro with_flags flags, access:vararg
    fill OTHERS
    push $\flags
    popf
    \access
    pushf
    cld
    andq $ALL_FLAGS, (%rsp)
    expect $\flags, (%rsp)
    lea 8(%rsp), %rsp
    expect_filled OTHERS
.endm

function write_flags
    .irp flags, ALL_FLAGS, 0, 0x841, 0x94
    with_flags \flags, mov %rsi, 8(%rdi)
    with_flags \flags, clflush 8(%rdi)
    with_flags \flags, sfence
    .endr
    mov %rsi, (%rdi) /* flags */
    jmp make_durable@PLT

function read_flags
    .irp flags, ALL_FLAGS, 0, 0x841, 0x94
    with_flags \flags, mov (%rdi), %rsi
    .endr
    mov %rsi, %rax
    ret
form flags, write_flags, read_flags

function read_vector_registers
    mov CANARY, %eax
    .irp n, 0, 1, 7, 8, 15
    movq %rax, %xmm\n
    .endr
    mov (%rdi), %rax
    .irp n, 0, 1, 7, 8, 15
    movq %xmm\n, %rcx
    expect CANARY, %rcx
    .endr
    ret
form vector_registers, 0, read_vector_registers

/* Compilers keep a value in r11 across the call of a function that is known to leave it alone. */
.macro keeping_r11 name, calling:vararg
function read_\name
    fill %r11
    \calling
    expect_filled %r11
    ret
form \name, 0, read_\name
.endm

function load_by_switch
    .cfi_startproc
    lea .Lcases(%rip), %rcx
    movslq 4(%rcx), %rdx
    add %rcx, %rdx
    mov (%rdi), %rax
    jmp *%rdx
.Lfirst_case:
    inc %rax
.Lsecond_case:
    ret
    .cfi_endproc
    .section .rodata
.Lcases:
    .long .Lfirst_case - .Lcases, .Lsecond_case - .Lcases
keeping_r11 kept_across_switch, call load_by_switch

function load_with_return_thunk
    mov (%rdi), %rax
    call 2f
1:  pause
    jmp 1b
2:  lea 8(%rsp), %rsp
    ret
keeping_r11 kept_across_return_thunk, call load_with_return_thunk

/* Each of the next two makes much more of the library keep r11, so each has a build of its own. */
#ifdef KEPT_ACROSS_COMPUTED_CALL
function load
    mov (%rdi), %rax
    ret

.macro call_by_pointer
    lea load(%rip), %rax
    call *%rax
.endm
keeping_r11 kept_across_computed_call, call_by_pointer
#endif

#ifdef IN_PARTS
/* One function in parts, each of which the unwinder takes for a function. */
function read_in_parts
    .cfi_startproc
    fill %r11
    jmp 1f
    .cfi_endproc
    .cfi_startproc
1:  lea 2f(%rip), %rdx
    mov (%rdi), %rax
    jmp *%rdx
    .cfi_endproc
    .cfi_startproc
2:  expect_filled %r11
    ret
    .cfi_endproc
form in_parts, 0, read_in_parts
#endif

function read_retpoline
    fill %r11
    lea 3f(%rip), %rdx
    mov (%rdi), %rax
    call 2f
1:  pause
    jmp 1b
2:  mov %rdx, (%rsp)
    ret
3:  expect_filled %r11
    ret
form retpoline, 0, read_retpoline

/* As gcc realigns the stack: the tables go by r10 at first, and then by an expression. */
function write_realigned
    .cfi_startproc
    lea 8(%rsp), %r10
    .cfi_def_cfa %r10, 0
    and $-32, %rsp
    mov %rsi, 8(%rdi)
    push -8(%r10)
    push %rbp
    mov %rsp, %rbp
    .cfi_escape 0x10, 6, 2, 0x76, 0
    push %r10
    .cfi_escape 0x0f, 3, 0x76, 0x78, 6
    mov %rsi, 16(%rdi)
    pop %r10
    .cfi_def_cfa %r10, 0
    mov %rsi, (%rdi) /* realigned */
    pop %rbp
    lea -8(%r10), %rsp
    .cfi_def_cfa %rsp, 8
    jmp make_durable@PLT
    .cfi_endproc
form realigned, write_realigned, 0

/* There is no room for a jump between these calls, nor in the functions that they call. */
function read_cramped
    push %rbx
    push %rbp
    lea .Lreturn(%rip), %rbx
    lea .Lload(%rip), %rbp
    call *%rbx
    call *%rbx
    call *%rbp
    call *%rbx
    pop %rbp
    pop %rbx
.Lreturn:
    ret
.Lload:
    mov (%rdi), %eax
    ret
form cramped, 0, read_cramped

function read_short_branches
    xor %eax, %eax
    mov $3, %ecx
1:  mov (%rdi), %rdx
    add %rdx, %rax
    loop 1b
    jrcxz 2f
    ud2
2:  ret
form short_branches, 0, read_short_branches

function read_over_prefix
    xor %eax, %eax
    test $0x200, %edi
    jz 1f
    .byte 0xf0
1:  xadd %rax, (%rdi)
    ret
form over_prefix, 0, read_over_prefix

function read_among_data
    lea .Lconstants(%rip), %rcx
    expect CANARY, 8(%rcx)
    expect CANARY, .Lconstant(%rip)
    jmp 1f
.Lconstant:
    .quad 0x1234567
1:  mov (%rdi), %rax
    ret
.Lconstants:
    .quad 0x9090909090909090, 0x1234567
form among_data, 0, read_among_data

/* Only padding leads to these constants, and they begin like instructions. */
function read_before_table
    lea .Ltable(%rip), %rcx
    expect $0x428a2f98, (%rcx)
    expect $1, .Lones(%rip)
    expect $2, .Ltwos(%rip)
    mov (%rdi), %rax
    ret
    .nops 5
.Ltable:
    .quad 0x428a2f98
function before_zeros
    ret
    .nops 3
    .zero 8
.Lones:
    .quad 1
function before_long_padding
    ret
    jmp 1f
    .nops 9
1:  .zero 8
.Ltwos:
    .quad 2
form before_table, 0, read_before_table

/* A label whose address is taken, and that runs on into other code, looks much like a table. */
function read_at_label
    .cfi_startproc
    lea 3f(%rip), %rcx
    cmpl $0xc0ffc0ff, (%rcx)
    jne wrong
    lea 1f(%rip), %rcx
    test %rdi, %rdi
    jz 2f
    jmp *%rcx
3:  .long 0xc0ffc0ff
1:  mov (%rdi), %rax
2:  ret
    .cfi_endproc
form at_label, 0, read_at_label

/* Only a pointer leads to this. */
    .text
    .balign 16
.Lunnamed:
    mov (%rdi), %rax
    ret
form unnamed, 0, .Lunnamed

function write_by_stack
    push %rsi
    popq (%rdi) /* by_stack */
    jmp make_durable@PLT

function read_by_stack
    pushq (%rdi)
    pop %rax
    ret
form by_stack, write_by_stack, read_by_stack

function write_x87
    mov %rsi, -8(%rsp)
    fildq -8(%rsp)
    fistpq (%rdi) /* x87 */
    jmp make_durable@PLT

function read_x87
    fildq (%rdi)
    fistpq -8(%rsp)
    mov -8(%rsp), %rax
    ret
form x87, write_x87, read_x87

/* The bits lie far below the word that the instruction names. */
function read_far_bits
    xor %eax, %eax
    mov $-2048 + 15, %ecx
1:  bt %ecx, 256(%rdi)
    adc %eax, %eax
    dec %ecx
    cmp $-2048, %ecx
    jge 1b
    ret
form far_bits, 0, read_far_bits

function write_backwards
    mov %rdi, %rdx
    mov %rsi, -8(%rsp)
    lea -1(%rsp), %rsi
    add $7, %rdi
    mov $8, %ecx
    std
    rep movsb /* string_backwards */
    cld
    mov %rdx, %rdi
    jmp make_durable@PLT

function read_backwards
    lea 128(%rdi), %rsi
    mov $17, %ecx
    std
    rep lodsq
    cld
    ret
form string_backwards, write_backwards, read_backwards

/* Both try each count in turn. */
function read_string_compare
    mov %rdi, %rdx
    movq $-1, -8(%rsp)
1:  incq -8(%rsp)
    mov %rdx, %rsi
    lea -8(%rsp), %rdi
    mov $8, %ecx
    repe cmpsb
    jne 1b
    mov -8(%rsp), %rax
    ret
form string_compare, 0, read_string_compare

function read_string_scan
    mov %rdi, %rdx
    mov $-1, %rax
1:  inc %rax
    mov %rdx, %rdi
    mov $1, %ecx
    repne scasq
    jne 1b
    ret
form string_scan, 0, read_string_scan

    .section .data.rel.ro
    .quad 0, 0, 0
