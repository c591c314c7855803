"""Which design to choose: the groups, the advice and the ranking, from made-up results."""

import re
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt

from crashtest.base.charts import Chart, Series
from crashtest.base.results import Result
from crashtest.base.vocabulary import COMPARED_FAULTS, FAULTS, PROPERTIES
from crashtest.commands.comparing import options_for
from crashtest.config.options import Options
from crashtest.output import advice, cost_tables, overview
from crashtest.output.guarantees import Design, grouped
from crashtest.output.pages import markdown_syntax, render

NOT_HELD = {
    "v": {},
    "l": {"leak-free": "broken"},
    "u": {"leak-free": "unchecked", "leak-bounded": "unchecked"},
    "r": {"recovers": "refused"},
    "x": {"durable": "broken"},
    "?": {"durable": "unchecked"},
}
MEMORY = "power loss on persistent memory"


def target(name, letters, promised=(), **traits):
    """A letter of NOT_HELD for each fault, or a dash where it was not run."""
    results = []
    for fault, letter in zip(COMPARED_FAULTS, letters, strict=True):
        if letter != "-":
            verdicts = dict.fromkeys(PROPERTIES, "held") | NOT_HELD[letter]
            promise = PROPERTIES if fault in promised else ()
            results.append(Result(name, fault, 9, 99, 1, True, verdicts, (), promise, promise))
    return Design(name, **traits), results


def chart(name, unit, **values):
    series = tuple(Series(target, figures) for target, figures in values.items())
    labels = tuple(map(str, range(len(series[0].values))))
    return Chart(name, name, unit, "The application's 90%; ct_open.", "bars", labels, series)


def sentences(targets, charts=()):
    said = advice.advice(grouped(targets), cost_tables.headline_columns(charts))
    return [each.before + each.names + each.after for each in said]


@pytest.mark.parametrize(
    ("letters", "traits", "title"),
    [
        ("vvvvxv", {}, f"Leak-free under {MEMORY}"),
        ("vvvvvv", {}, f"Leak-free under {MEMORY} or a disk"),
        ("vvxxvx", {}, "Leak-free under power loss on a disk"),
        ("vvvx?v", {}, f"Leak-free under {MEMORY} (except tear)"),
        ("vv?vx?", {}, f"Leak-free under {MEMORY} (except evict and kill-evict)"),
        ("vvllxl", {}, f"Bounded leaks under {MEMORY}"),
        ("uuuuxu", {}, f"Data intact under {MEMORY}"),
        ("vvxxxx", {}, "Leak-free under a kill"),
        ("vxxxxx", {}, "Clean restart only"),
        ("vrrrrr", {}, "Clean restart only"),
        ("v?????", {}, "Leak-free under a clean restart"),
        ("v-----", {}, "Leak-free under a clean restart"),
        ("--?---", {}, "Nothing was shown to hold"),
        ("vvvvxv", {"promised": ["page"]}, "Broke a promise"),
        ("vv----", {"is_allocator": False}, "Structures: leak-free under a kill"),
        (
            "vv----",
            {"has_checkpoints": True},
            "Durable only at checkpoints; leak-free under a kill",
        ),
    ],
)
def test_a_guarantee_is_no_more_than_was_measured(letters, traits, title):
    (group,) = grouped([target("one", letters, **traits)])
    assert group.title() == title


TARGETS = [
    target("plain", "vxxxxx"),
    target("false", "vxxxxx", promised=["kill", "evict"]),
    target("leaky", "vlllxl"),
    target("snap", "vvvvxv", has_checkpoints=True),
    target("quick", "vvvvxv"),
    target("lean", "vvvvxv"),
]
CHARTS = [
    chart(
        "small",
        "ns",
        quick=(9, 9, 100, 100),
        lean=(1, 1, 400, 400),
        leaky=(1, 1, 5, 5),
        libc=(1, 1, 1, 1),
    ),
    chart("latency", "µs", quick=(1, 2, 4000), lean=(1, 2, 74_000)),
    chart("recovery", "ms", quick=(1, 10), lean=(1, 11)),
    chart("fragmentation", "%", quick=(1, 40), lean=(8, 7)),
]


def test_the_advice_ranks_only_like_with_like():
    assert sentences(TARGETS, CHARTS) == [
        f"To survive {MEMORY}, with no leak: quick or lean. Of these, quick had the fastest "
        "updates (200 ns); lean had the least waste (8%). In a nearly full heap, lean stalled for "
        "up to 74 ms.",
        f"To survive {MEMORY}, if a crash may leak the objects in flight: leaky.",
        f"To survive {MEMORY}, with no leak, if the work since the last checkpoint may be lost: "
        "snap.",
        "If the heap is always closed cleanly: plain.",
        "This run cannot recommend false: a promise broke (durable under kill and evict). What "
        "was promised did hold for quick and lean.",
    ]


@pytest.mark.parametrize("charts", [[], [chart("recovery", "ms", quick=(1,), lean=(None,))]])
def test_no_design_is_called_best_without_a_figure_for_each(charts):
    assert sentences(TARGETS, charts)[0] == f"To survive {MEMORY}, with no leak: quick or lean."


def test_the_evidence_names_what_was_not_tried_and_not_promised():
    said = advice.evidence(grouped([target("one", "-vv---", promised=["kill"])]))
    assert "9 workloads (one under kill)" in said
    assert "promises nothing under evict." in said
    assert said.endswith("did not try restart, tear, page or kill-evict.")


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_is_explained(fault):
    design, (result,) = target("one", "v-----")
    markdown, _ = pages([(design, [replace(result, fault=fault)])], [])
    assert f"`{fault}`: " in markdown
    assert ("a clean restart" in markdown) == (fault == "restart")


def pages(targets, charts):
    results = [result for _, own in targets for result in own]
    designs = [design for design, _ in targets]
    return render.markdown(results, charts, designs), render.html(results, charts, designs)


def test_both_pages_open_with_the_matrix_and_set_costs_beside_guarantees():
    markdown, html = pages(TARGETS, CHARTS)
    plain = re.sub(" +", " ", markdown)
    assert f"| quick | ✓ | ✓ | ✓ | ✓ | ✗ | ✓ | Leak-free under {MEMORY} |" == plain.split("\n")[4]
    assert f"| quick | **200** | 2 | **4,000** | 10 | 40 | Leak-free under {MEMORY} |" in plain
    assert f"| leaky | 10 | - | - | - | - | Bounded leaks under {MEMORY} |" in plain
    assert "| libc | 1 | 1 | 1 | 1 | For scale: not crash-tested |" in plain
    assert "&" not in markdown
    assert re.findall('<section id="(.*?)"', html) == ["choice", "prices", "matrix", "costs"]
    assert re.findall('number best">(.*?)<', html) == ["200", "4,000", "8"]


def test_the_readme_takes_its_rows_from_the_long_table_alone():
    readme = "<!-- verdicts: begin -->\n<!-- verdicts: end -->"
    markdown, _ = pages([target("leaky", "vlllxl")], CHARTS)
    rows = overview.updated(readme, markdown).split("\n")[4:-2]
    assert rows == ["| `leaky` |  | ✓ | leaks | leaks | leaks | ✗ | leaks |"]


@pytest.mark.parametrize(
    "words",
    [
        *("<b>x</b>", "*a* _b_ __c__ ~~d~~ `e`", "![a](b)", "a | b", "a\\", "&amp; &#39;", "a\nb"),
        *("# a", "- a", "+ a", "> a", "12. a", "1) a", "    a", "a ", "---", "[a]: b"),
    ],
)
def test_a_users_text_stays_text(words):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    escaped = markdown_syntax.text(words)
    for source, opener in (
        (escaped, "paragraph_open"),
        (markdown_syntax.table([[escaped]]), "table_open"),
    ):
        tokens = parser.parse(source)
        (inline,) = (token for token in tokens if token.type == "inline")
        assert tokens[0].type == opener
        assert [(child.type, child.content) for child in inline.children] == [("text", words)]


def test_an_address_does_not_become_a_link():
    assert not re.search(r"://|www\.|@", markdown_syntax.text("https://a www.b c@d"))


def test_only_a_prebuilt_library_gets_workloads_in_place_of_time():
    options, prebuilt = Options(seconds=2), Design("library", is_prebuilt=True)
    assert options_for(prebuilt, options, 10) == Options(workloads=10, failures=1)
    assert options_for(prebuilt, options, None) == options
    assert options_for(Design("own"), options, 10) == options


@pytest.mark.parametrize(
    ("promised", "said"),
    [
        ((), "3 checks that no manifest promises failed."),
        (("kill",), "1 promise broken. 2 checks that no manifest promises failed."),
    ],
)
def test_the_headline_counts_only_promises_as_promises(promised, said):
    design, results = target("mine", "vxxvxv", promised)
    asked_for = [replace(result, required=PROPERTIES) for result in results]
    _, page = pages([(design, asked_for)], CHARTS)
    text = " ".join(re.sub("<[^>]*>", "", page).split())
    assert f"checked. {said}" in text
