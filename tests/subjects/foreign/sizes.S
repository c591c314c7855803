/* For the allocator of ../verdicts/: code that depends on the size, for the search to learn from.
 * Every branch goes the same way whatever the size, but for the one computed jump. */
    .text
    .globl note_size
    .type note_size, @function
note_size:
    cmp $173, %rdi
    cmp $181, %edi
    mov $191, %ecx
    cmp %rdi, %rcx
    cmp wanted(%rip), %edi
    mov %rdi, -8(%rsp)
    cmpq $211, -8(%rsp)
    lea cases(%rip), %rcx
    and $3, %edi
    jmp *(%rcx,%rdi,8)
    .irp number, 0, 1, 2, 3
.Lcase_\number:
    mov $\number, %eax
    ret
    .endr

    .data
wanted:
    .long 199
    .balign 8
cases:
    .quad .Lcase_0, .Lcase_1, .Lcase_2, .Lcase_3
