"""Writes text, code and tables as Markdown that also reads well as plain text."""

import re
from collections.abc import Container, Sequence

from crashtest.base.errors import printable

_MARKUP = re.compile(
    r"""
      [\\`*\[<|~$@\#\n\t]
    | &(?=\w+;)                     # an entity
    | (?<![^\W_])_ | _(?![^\W_])    # inside a word, an underscore is no emphasis
    | (?<=:)/(?=/) | (?<=www)\.     # a bare address would become a link
    | \A[-+=>\s] | \s\Z             # a list, a rule, a quotation or indented code
    | \A\d(?=\d*[.)](?:\s|\Z))      # a numbered list
    """,
    re.VERBOSE | re.IGNORECASE,
)


def text(plain: str) -> str:
    """Escape only what Markdown would take for markup, even in a table."""
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", printable(plain))


def code_block(code: str) -> str:
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", code)), default=0))
    return f"{fence}text\n{code}\n{fence}"


def table(rows: Sequence[Sequence[str]], numbers: Container[int] = ()) -> str:
    """The columns line up. Those in `numbers` are set to the right, and a last one of text is not
    padded."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    if len(widths) - 1 not in numbers:
        widths[-1] = 3
    rule = ["-" * (width - 1) + "-:"[index in numbers] for index, width in enumerate(widths)]

    def line(row: Sequence[str]) -> str:
        cells = (
            cell.rjust(widths[index]) if index in numbers else cell.ljust(widths[index])
            for index, cell in enumerate(row)
        )
        return f"| {' | '.join(cells)} |"

    return "\n".join(map(line, [rows[0], rule, *rows[1:]]))
