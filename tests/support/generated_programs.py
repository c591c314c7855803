"""Writes C programs that store to a heap in a random mix of ways. A seed gives one program.

In a statement, `$n` stands for a number below n that is known as it is compiled, and `#n` for one
that is known only as it runs. subjects/reality/generated.h has the types.
"""

import random
import re


def _assembly(text, outputs="", inputs="", *clobbered):
    names = ", ".join(f'"{name}"' for name in ("memory", "cc", *clobbered))
    return f'__asm__ volatile("{text}" : {outputs} : {inputs} : {names});'


def _string(text, to, source, count):
    registers = f"void *to = {to}, *from = {source}; u64 count = {count};"
    outputs = '"+D"(to), "+S"(from), "+c"(count), "+a"(x)'
    return f"{registers} {_assembly(text, outputs)} x += count;"


_WORD = '"r"(&h->words[#56])'
_MASK = "pair mask = {stirred(x), x * 77}, value = {x, ~x};"
STATEMENTS = {
    "plain": [
        "h->words[$64] = x; h->words[$64] = ~x; h->halves[$64] = x; h->words[#64] = $999;",
        "h->bytes[#3840] = x; h->shorts[#64] += x; h->halves[#64] ^= x; h->words[$64]++;",
        "x += h->words[#64] + h->bytes[#3840] + (int16_t)h->shorts[$64];",
        "h->wide[#8] += (unsigned __int128)x * x; h->words[#64] /= #9 + 1;",
        "h->reals[#16] = (double)x / 3; h->reals[$16] += 1;",
        "*(volatile long double *)&h->extended[#4] = x;",
        "h->records[$4] = h->records[4 + #4]; h->records[#8] = (struct record){{x, 1, x, 2, ~x}};",
        "h->blocks[0].words[#16] = x; h->blocks[1] = h->blocks[0];",
        "h->blocks[#2] = (struct block){{x}};",
        "of_thread += x; global ^= of_thread; h->words[#64] = global;",
        "h->words[#64] = h->words[#64] < x ? x : h->halves[#64] > 999;",
    ],
    "packed": [
        "h->packed[#8].word = x; h->packed[$8].half = x;",
        "h->packed[#8].offset = x; h->packed[#8].many += x; h->packed[$8].few = x;",
        "memcpy(h->bytes + 3833 + #7, &x, 1); memcpy((char *)h->words + 249 + #7, &x, 8);",
    ],
    "bit-field": ["h->fields[#8].middle = x; h->fields[$8].low++; h->fields[#8].high ^= x;"],
    "vector": [
        "*(pair *)(h->bytes + #3800) = (pair){x, ~x};",
        "*(quad *)&h->words[#60] += (quad){x, 1, ~x, 2};",
        _MASK + _assembly("movhps %1, (%0); movd %1, 11(%0)", "", f'{_WORD}, "x"(value)'),
    ],
    "masked": [
        _MASK + _assembly("maskmovdqu %2, %1", "", '"D"(h->bytes + #3800), "x"(value), "x"(mask)'),
        "for (int i = 0; i < 64; i++) { if (h->shorts[i] & 1) { h->halves[i] = x + i; } }",
    ],
    "string": [
        _string("rep stosb", "h->bytes + #3000", "0", "#400"),
        _string("rep stosl", "h->bytes + #3000", "0", "#30"),
        _string("rep stosq", "h->bytes + #3000", "0", "#32"),
        _string("rep movsb", "h->bytes + #3000", "h->words", "#100"),
        _string("rep movsw", "h->shorts + 1", "h->shorts", "#40"),
        _string("rep movsq", "h->words + #32", "h->records", "#32"),
        _string("movsq; stosb; lodsl; stosw", "h->bytes + #3000", "h->words", "0"),
        _string("std; rep movsq; cld", "h->words + 40", "h->words + 38", "#30"),
        _string("repe cmpsb; setb (%%rdi)", "h->bytes + #3000", "h->bytes", "1 + #100"),
        _string("repne scasb", "h->words", "0", "#400"),
    ],
    "libc": [
        "memset(h->bytes + #3000, x, #700);",
        "memmove(h->bytes + #3000, h->bytes + #3000, #700);",
        "memcpy(h->bytes + #3000, h->words, #500);",
        "memcpy(h->bytes + #3000, h->words, $100); memset(h->bytes + #3000, x, $100);",
    ],
    "locked": [
        "x += __atomic_fetch_add(&h->words[#64], x, __ATOMIC_SEQ_CST);",
        "x += __atomic_exchange_n(&h->halves[#64], x, __ATOMIC_SEQ_CST);",
        "x += __atomic_fetch_or(&h->shorts[#64], x, __ATOMIC_RELAXED);",
        "x += __sync_bool_compare_and_swap(&h->words[#2], h->words[0], x);",
        "x += __sync_val_compare_and_swap(&h->wide[#2], h->wide[0], (unsigned __int128)x << 9);",
        _assembly(
            "lock btcq %2, (%1); adc %0, %0", '"+r"(x)', '"r"(h->words + 32), "r"(#999 - 500)'
        ),
    ],
    "non-temporal": [
        _assembly("movnti %1, (%0); movnti %k1, 14(%0); sfence", "", f'{_WORD}, "r"(x)'),
        _MASK + _assembly("movntdq %1, (%0)", "", '"r"(&h->wide[#8]), "x"(value)'),
    ],
    "flags": [
        _assembly(
            "add %0, %0; mov %0, (%1); adc 8(%1), %0; clflush (%1); seto 16(%1); setp 17(%1);"
            " sets 18(%1); mfence; setz 19(%1); adcq $ 0, 24(%1); rclq 32(%1)",
            '"+&r"(x)',
            _WORD,
        ),
        _assembly(
            "cmp %0, (%1); shlq %%cl, 8(%1); setc 16(%1); incq 24(%1); sbb %0, 32(%1)",
            "",
            f'"r"(x), {_WORD}, "c"(#2)',
        ),
    ],
    "loop": [
        "for (u64 i = 0, n = #64; i < n; i++) { h->words[i] += x + i; }",
        "for (int i = 0; i < $64; i++) { h->halves[i] = h->halves[i] * 3 + h->shorts[i]; }",
        "for (u64 i = #63; i > 0; i--) { h->words[i] = h->words[i - 1]; }",
        "for (u64 i = 0, n = #90; i < n; i++) { h->bytes[i] = 0; }",
        "for (int i = 0; i < 32; i++) { x += h->words[h->halves[i] % 64]; }",
        "volatile u64 room[1 + #9]; room[0] = x; h->words[#64] = room[0];",
    ],
    "call": [
        "x += store_each(h, 2, x, 1.5, ~x, (double)x);",
        "if (!_setjmp(way_out)) { store_and_leave(h, x); } x = h->words[$64];",
    ],
}
WITH_AVX2 = {
    "masked": [
        _MASK + _assembly("vpmaskmovd %1, %2, (%0)", "", f'{_WORD}, "x"(value), "x"(mask)'),
        "quad mask = {x, x << 1, x << 2, x << 3};"
        + _assembly("vmaskmovpd %1, %1, (%0)", "", f'{_WORD}, "x"(mask)'),
    ],
    "non-temporal": [
        "quad value = {x, ~x, 1, x};"
        + _assembly("vmovntdq %1, (%0)", "", '"r"(h->words + 4 * #16), "x"(value)')
    ],
}


class _Writer:
    def __init__(self, seed, has_avx2):
        self._random = random.Random(seed)
        tables = [STATEMENTS, WITH_AVX2] if has_avx2 else [STATEMENTS]
        self._statements = [each for table in tables for kind in table.values() for each in kind]
        self._unused = []
        self._labels = 0

    def _number(self, match):
        bound = int(match[2])
        if match[1] == "$":
            return str(self._random.randrange(bound))
        return f"((x >> {self._random.randrange(50)}) % {bound})"

    def _simple(self):
        """Each is used once before any is used again."""
        self._unused = self._unused or self._random.sample(self._statements, len(self._statements))
        return f"{{ {self._unused.pop()} }} x = stirred(x);"

    def _switch(self):
        endings = ["break;", "break;", ""]
        cases = (f"case {n}: {self._simple()} {self._random.choice(endings)}" for n in range(6))
        return "switch (#7) {\n" + "\n".join(cases) + "\n}"

    def _computed_goto(self):
        self._labels += 3
        labels = [f"label{self._labels - n}" for n in range(3)]
        table = f"static void *const places[] = {{{', '.join(f'&&{each}' for each in labels)}}};"
        stores = (f"{each}: h->words[#64] += x; x = stirred(x);" for each in labels)
        return f"{{ {table} goto *places[#3]; }}\n" + "\n".join(stores)

    def _callee(self, number):
        if self._random.randrange(2):
            return f"f{self._random.randrange(number)}"
        return f"functions[#{number}]"

    def _statement(self, number):
        choice = self._random.randrange(14)
        if choice == 0:
            return self._switch()
        if choice == 1:
            return f"for (int round = 1 + #3; round--;) {{ {self._simple()} }}"
        if choice == 2:
            return f"if (#2) {{ {self._simple()} }} else {{ {self._simple()} }}"
        if choice == 3 and number:
            return f"x += {self._callee(number)}(h, x);"
        return self._computed_goto() if choice == 4 else self._simple()

    def function(self, number):
        """It calls only those before it."""
        body = [self._statement(number) for _ in range(self._random.randrange(1, 8))]
        has_tail_call = number and not self._random.randrange(3)
        body.append(f"return {self._callee(number)}(h, x);" if has_tail_call else "return x;")
        kind = self._random.choice(["", "static ", "static __attribute__((noinline)) "])
        text = "\n".join([f"{kind}u64 f{number}(struct heap *h, u64 x) {{", *body, "}"])
        return re.sub(r"([$#])(\d+)", self._number, text)


def program(seed, has_avx2, count=20):
    writer = _Writer(seed, has_avx2)
    names = ", ".join(f"f{number}" for number in range(count))
    lines = [
        '#include "generated.h"',
        f"static function *const functions[{count}];",
        *map(writer.function, range(count)),
        f"static function *const functions[{count}] = {{{names}}};",
        "static void run(struct heap *h) {",
        f"for (u64 turn = 0, x = {seed}; turn < {4 * count}; turn++) {{",
        f"x = functions[turn % {count}](h, stirred(x));",
        "}\n}\n",
    ]
    return "\n".join(lines)
