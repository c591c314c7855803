"""The rewriter, on text: which hooks it adds, and what it admits that it cannot follow."""

import re

import pytest
from crashtest.building.assembly.hook import Instruction
from crashtest.building.assembly.rewriter import UNFOLLOWED_CODE, rewrite

from crashtest.base.directories import NATIVE

WIDE_VECTORS = 0x1000000
CALL = re.compile(
    r"push %rsi; (?:\.intel_syntax noprefix; lea rdi, (.*?); \.att_syntax; "
    r"|(?:lea|movabs) (.*?), %rdi; )?(?:lea 144\(%rdi\), %rdi; )?mov \$(\d+), %esi"
)


def hooks(text, by_hand=True):
    found = []
    for intel, att, code in CALL.findall(rewrite(text, by_hand=by_hand, x86=True)):
        size, kind = divmod(int(code) % WIDE_VECTORS, 256)
        found.append(" ".join(map(str, filter(None, [Instruction(kind).name, intel or att, size]))))
    return found


@pytest.mark.parametrize(
    ("text", "wide"), [("pxor %xmm0, %xmm0", False), ("vpxor %ymm0, %ymm0, %ymm0", True)]
)
def test_wide_registers_are_saved_only_where_they_are_used(text, wide):
    ((_, _, code),) = CALL.findall(rewrite(f"\t{text}\n\tsfence", x86=True))
    assert (int(code) >= WIDE_VECTORS) == wide
    assert f"#define WIDE_VECTORS {WIDE_VECTORS:#x}" in (NATIVE / "intercept/arch.h").read_text()


def test_instructions_are_numbered_as_in_the_worker():
    header = (NATIVE / "intercept/instructions.h").read_text()
    names = re.findall(r"^    INSTRUCTION_(\w+)", header, re.MULTILINE)
    assert list(enumerate(names[:-1])) == [(kind, kind.name) for kind in Instruction]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("clwb 8(%rax,%rbx,4)", ["CLWB 8(%rax,%rbx,4)"]),
        ("1: CLFLUSHOPT %ds:(%rdi) ; SFENCE", ["CLWB (%rdi)", "FENCE"]),
        ('clflush (%rax) # "; sfence"', ["CLFLUSH (%rax)"]),
        ("/* sfence\nsfence */ mfence", ["FENCE"]),
        ('.ascii "; sfence"', []),
        ("lfence", []),
        (".byte 0x66\nclflush (%rax)", ["CLWB (%rax)"]),
        ("data16 xsaveopt (%rax)", ["CLWB (%rax)"]),
        (".byte 102\n.byte 15\n.byte 174\n.byte 48", ["CLWB 0(%rax)"]),
        (".byte 0x66, 0x41, 0x0f, 0xae, 0x71, 0xc0", ["CLWB -64(%r9)"]),
        (".byte 0x0f, 0xae, 0x3f, 0x0f, 0xae, 0xf8", ["CLFLUSH 0(%rdi)", "FENCE"]),
        (".byte 0x66, 0x0f, 0xae, 0xf8", []),  # pcommit
        (".data\n.byte 0x0f, 0xae, 0xf8", []),
        (".intel_syntax noprefix\nclwb BYTE PTR 64[rax]", ["CLWB 64[rax]"]),
        (".intel_syntax noprefix\nmov WORD PTR [rax+2], 1", ["UPDATE [rax+2] 2"]),
        (".intel_syntax noprefix\nmov ecx, [rax]", ["READ [rax] 4"]),
        ("lock\ncmpxchg16b (%rsi)", ["LOCKED (%rsi) 16"]),
        (".byte 0xf0; incl (%rsi)", ["LOCKED (%rsi) 4"]),
        ("xchg %al, (%rsi)", ["LOCKED (%rsi) 1"]),
        ("xchg %ax, %ax", []),
        ("vmovntdq %ymm0, (%rdi)", ["STREAM (%rdi) 32"]),
        ("movntdqa (%rdi), %xmm0", ["READ (%rdi) 16"]),
        ("movdir64b (%rsi), %rdi", ["READ (%rsi) 64", "STREAM (%rdi) 64"]),
        ("maskmovdqu %xmm1, %xmm0", ["READ (%rdi) 16", "STREAM (%rdi) 16"]),
        ("shlq %cl, (%rax)", ["UPDATE (%rax) 8"]),
        ("crc32q (%rax), %rcx", ["READ (%rax) 8"]),
        ("cmpb $0, (%rax)", ["READ (%rax) 1"]),
        ("movabsq 0x10000000000, %rax", ["READ $0x10000000000 8"]),
        ("lock btsq %rcx, (%rax)", ["UNKNOWN (%rax)", "LOCKED (%rax) 8"]),
        ("rep movsb", ["REPEATED_READ (%rsi) 1", "REPEATED_WRITE (%rdi) 1"]),
        ("std; rep stosb", ["UNKNOWN (%rdi) 1"]),
        ("repne scasb", ["UNKNOWN (%rdi) 1"]),
        ("vpgatherqq %ymm2, (,%ymm1,1), %ymm0", ["ANYWHERE"]),
        ("rep; nop", ["PAUSE"]),
        ("lea (%rax), %rcx; prefetcht0 (%rax); mov 8(%rsp), %rax", []),
    ],
)
def test_written_by_hand(text, expected):
    assert hooks(text) == expected


READ = "call *__tsan_read8@GOTPCREL(%rip)"
WRITE = "call *__tsan_write8@GOTPCREL(%rip)"
RANGE = "call *__tsan_write_range@GOTPCREL(%rip)"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"leaq 8(%rbx), %rdi|{READ}|movq 8(%rbx), %rax", []),
        (f"leaq (%rbx,%r12,8), %rdi|{READ}|.LVL3:|salq $3, %r12|movl 4(%r12,%rbx), %eax", []),
        (f"movq %rdi, -8(%rbp)|{READ}|movq -8(%rbp), %rax|movq (%rax), %rax", []),
        ("leaq table(%rip), %rax|movl (%rax,%rcx,4), %eax|movq %rax, -8(%rbp)", []),
        (f"movq %rbx, %rdi|{READ}|movq 4(%rbx), %rax", ["GAP_READ 4(%rbx) 8"]),
        (f"{READ}|movq (%rdi), %rax", ["GAP_READ (%rdi) 8"]),
        (f"movq %rbx, %rdi|{READ}|.L2:|movq (%rbx), %rax", ["GAP_READ (%rbx) 8"]),
        (f"movq %rbx, %rdi|{READ}|call other|movq (%rbx), %rax", ["GAP_READ (%rbx) 8"]),
        (f"movq %rbx, %rdi|{READ}|movb $0, %bl|movq (%rbx), %rax", ["GAP_READ (%rbx) 8"]),
        (f"movq %rbx, %rdi|{READ}|cpuid|movq (%rbx), %rax", ["GAP_READ (%rbx) 8"]),
        (
            f"movq %rdi, -8(%rbp)|{READ}|movl $0, -4(%rbp)|movq -8(%rbp), %rax|pushq (%rax)",
            ["GAP_READ (%rax) 8"],
        ),
        (f"movq %rbx, %rdi|{READ}|addq $1, (%rbx)", ["GAP_UPDATE (%rbx) 8"]),
        ("vmovdqu %ymm0, (%rbx)", ["GAP_WRITE (%rbx) 32"]),
        ("vmovdqu8 %zmm0, (%rbx){%k1}", ["GAP_UPDATE (%rbx) 64"]),
        (f"movq %rbx, %rdi|{WRITE}|movq $1, (%rbx)", []),
        (f"movq %rbx, %rdi|movl $24, %esi|{RANGE}|movups %xmm0, 8(%rbx)", []),
        (
            f"movq %rbx, %rdi|{WRITE}|movq $1, (%r12)|movq $1, (%rbx)",
            ["GAP_UPDATE (%r12) 8", "GAP_UPDATE (%rbx) 8"],
        ),
    ],
)
def test_compiled_access_is_hooked_unless_shown_to_be(text, expected):
    assert hooks(text.replace("|", "\n"), by_hand=False) == expected


@pytest.mark.parametrize(
    ("text", "x86", "followed"),
    [
        (".byte 0x48, 0x89, 0x07", True, False),
        (".long 0x30ae0f66", True, False),
        ('.include "more.s"', True, False),
        ("mov %rax, \\destination", True, False),
        ("syscall", True, True),
        (".byte 0x0f, 0x01, 0xf9", True, True),
        (".section .rodata\n.long 7", True, True),
        ("str x1, [x0]", False, False),
        ("str x1, [sp, #8]; dc cvap, x0", False, True),
    ],
)
def test_code_that_cannot_be_followed_is_admitted(text, x86, followed):
    assert (UNFOLLOWED_CODE not in rewrite(text, by_hand=True, x86=x86)) == followed


def test_lines_keep_their_numbers():
    lines = rewrite("clwb (%rax)\nlock\nincl (%rax)\nret", by_hand=True, x86=True).split("\n")
    assert lines[2].endswith("lock; incl (%rax)")
    assert lines[3] == "\tret"


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("1: DC CVAP, x3; dsb ish", [Instruction.CLWB, Instruction.FENCE]),
        ("sys #3, c7, c12, #1, x3", [Instruction.CLWB]),
        ("dmb ishld // dsb sy", []),
        ("yield", [Instruction.PAUSE]),
    ],
)
def test_aarch64(text, kinds):
    assert list(map(int, re.findall(r"mov w1, #(\d+)", rewrite(text, x86=False)))) == kinds
