"""The counters and comparisons that the rewriter adds disturb no flag, and no linker pattern."""

import re

import pytest
from crashtest.building.assembly.rewriter import rewrite


def instructions(text):
    code = rewrite(text.replace("|", "\n"), x86=True, feedback=True).split(".pushsection")[0]
    return [part.split()[0] for part in re.split(r"[;\n]", code) if part.strip()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f:|movq %rdi, %rax|addq $1, %rax|ret", "f: movq incb addq ret"),
        ("f:|testq %rdi, %rdi|je .L2|setb %al|ja .L3", "f: incb testq je setb movb ja"),
        (".L2:|adcq $0, %rax|.L3:|ret", ".L2: adcq movb .L3: incb ret"),
        ("f:|cmpq $4200, %rdi", "f: incb movq cmpq"),
        ("f:|cmpl %eax, 8(%rbp)", "f: incb pushq movl movl popq movl cmpl"),
        ("f:|#APP|cmpq $4200, %rdi|#NO_APP", "f: #APP cmpq #NO_APP"),
        (
            "f:|data16|leaq x@TLSGD(%rip), %rdi|data16|rex64|callq __tls_get_addr@PLT",
            "f: movb data16 leaq data16 rex64 callq",
        ),
        ("f:|leaq x@tlsld(%rip), %rdi|call __tls_get_addr@PLT", "f: movb leaq call"),
    ],
)
def test_where_the_added_code_goes(text, expected):
    assert instructions(text) == expected.split()


HOOK = "call *__tsan_read8@GOTPCREL(%rip)"


@pytest.mark.parametrize(
    ("text", "tests"),
    [
        (f"f:|{HOOK}|movq (%rax), %rax", 2),
        (f"f:|{HOOK}|movq %rbx, %r11|movq (%rax), %rax", 1),
        (f"f:|{HOOK}|cmpq %rbx, %rcx|movq (%rax), %rax", 1),
        (f"f:|{HOOK}|.L2:|movq (%rax), %rax", 1),
        (f"f:|#APP|{HOOK}|#NO_APP", 0),
    ],
)
def test_a_load_is_tested_inline_only_where_the_flags_and_two_registers_are_free(text, tests):
    assert instructions(text).count("cmpb") == tests
