"""The HTML page, in a real browser, and the Markdown."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
from html import unescape

import pytest
from support.planting import plant, run

from crashtest.base.charts import Chart, Series
from crashtest.commands.init_project import write_project
from crashtest.output.guarantees import Design
from crashtest.output.pages import render

HOSTILE = "<img src=x onerror=\"document.title='run'\"> | *a* ``` [b](c)"
CHARTS = [
    Chart("a", "Time", "ns", "How.", "bars", ("one",), (Series(HOSTILE, (5,)), Series("b", (20,)))),
    Chart("b", "Growth", "ms", "How.", "lines", ("1", "2", "4"), (Series("b", (0.5, None, 70)),)),
]

# The page allows no script, so a frame round it looks in.
INSPECTOR = """<iframe src="page.html" style="width: WIDTHpx; border: 0"></iframe>
<pre></pre>
<script>onload = () => {
  const view = frames[0], page = view.document, all = query => [...page.querySelectorAll(query)];
  const shown = () => all('.failure h2').filter(e => e.offsetHeight).map(e => e.textContent);
  const facts = {before: shown()};
  page.querySelector('td.broken:not(.promised) a').click();
  setTimeout(() => {
    Object.assign(facts, {
      after: shown(),
      overflow: page.documentElement.scrollWidth - view.innerWidth,
      background: view.getComputedStyle(page.body).backgroundColor,
      captions: all('.matrix caption').map(e => e.textContent),
      designs: all('.designs [scope=row], .advice strong').map(e => e.textContent),
      cause: page.querySelector('.required .cause').textContent,
      foreign: all('img, script, link, iframe, [src], [href]:not([href^="#"])').length,
      lost: all('.required .timeline path.lost').length,
      here: all('.required .here').map(e => e.textContent),
      bars: all('.bars div').map(e => e.getBoundingClientRect().width),
      points: all('.plot circle').length,
    });
    document.querySelector('pre').textContent = JSON.stringify(facts);
  }, 100);
}</script>"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_project(folder / "toy")
    line = "persist(&heap->used[pool], sizeof(uint64_t)); /* in use"
    edit = {"file": "allocator.c", "old": line, "new": "/* in use"}
    manifest = dataclasses.replace(plant(folder / "toy", [edit], folder / "copy"), name=HOSTILE)
    evict = run(manifest, "evict", ["disjoint"], workloads=1, steps=2)
    (violation,) = evict.violations
    evict = dataclasses.replace(evict, violations=(dataclasses.replace(violation, cause=HOSTILE),))
    kill = run(manifest, "kill", ["durable", "leak-free"], workloads=1, steps=2)
    return [dataclasses.replace(kill, required=("durable",)), evict]


def inspect(results, folder, width, dark):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs: apt-get install chromium")
    render.write(folder / "page.html", render.html(results, CHARTS, [Design(HOSTILE, HOSTILE)]))
    (folder / "inspector.html").write_text(INSPECTOR.replace("WIDTH", str(width)))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={folder / 'profile'}", "--allow-file-access-from-files"]
    flags += [
        "--virtual-time-budget=5000",
        f"--blink-settings=preferredColorScheme={int(not dark)}",
    ]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    address = (folder / "inspector.html").as_uri()
    done = subprocess.run(
        [browser, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=120
    )
    return json.loads(unescape(re.search("<pre>(.*?)</pre>", done.stdout)[1]))


@pytest.mark.parametrize(
    ("width", "dark", "background"),
    [(1280, False, "rgb(255, 255, 255)"), (360, True, "rgb(17, 20, 24)")],
)
def test_page_in_chromium(results, tmp_path, width, dark, background):
    facts = inspect(results, tmp_path, width, dark)
    promised = f"{HOSTILE}: “disjoint” is broken under evict"
    assert facts["before"] == [promised]
    assert facts["after"] == [f"{HOSTILE}: “leak-free” is broken under kill", promised]
    assert facts["overflow"] <= 0
    assert facts["background"] == background
    assert (facts["captions"], facts["cause"], facts["foreign"]) == ([HOSTILE], HOSTILE, 0)
    assert facts["designs"] == [HOSTILE, HOSTILE]
    assert facts["lost"] == 1
    assert "heap->used[pool] |= " in facts["here"][0]
    assert facts["bars"][1] == pytest.approx(4 * facts["bars"][0], abs=4)
    assert facts["points"] == 2


def test_markdown_keeps_names_as_text(results):
    text = render.markdown(results, CHARTS)
    table, block, costs = text.split("````")
    assert f'{HOSTILE}: "disjoint" is broken under evict' in block
    assert not re.search(r"<img|\*a\*|\[b\]|```", table + costs)
    assert not re.search(
        r"<img|\*a\*|\[b\]", render.markdown(results[:1], (), [Design(HOSTILE)]).split("```")[0]
    )
    row = table.split("\n")[4].split("|")[1:-1]
    assert [unescape(cell.strip()) for cell in row[:7]] == [
        HOSTILE,
        "kill",
        "",
        "**held**",
        "",
        "",
        "broken",
    ]


def crashtest(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "crashtest", *arguments], capture_output=True, text=True
    )


def test_replay_writes_the_same_view(tmp_path):
    first, second = tmp_path / "run.html", tmp_path / "new" / "replay.html"
    done = crashtest(
        "run", "undolog", "--fault=evict", "--property=leak-free", "--json", f"--html={first}"
    )
    seed = json.loads(done.stdout)["results"][0]["violations"][0]["seed"]
    assert crashtest("replay", seed, f"--html={second}").returncode == 1
    pictures = [
        re.search("<svg.*?</svg>", path.read_text(), re.DOTALL)[0] for path in (first, second)
    ]
    assert pictures[0] == pictures[1]


def test_a_page_that_cannot_be_written_is_refused_at_once(tmp_path):
    done = crashtest("compare", f"--html={tmp_path}")
    assert (done.returncode, done.stdout) == (2, "")
    assert "cannot write the file" in done.stderr


def test_a_failing_pytest_run_writes_its_page(pytester):
    pytester.makepyfile("def test_it(crash): crash.check('undolog', 'kill', 'leak-free')")
    result = pytester.runpytest_subprocess()
    (page,) = (pytester.path / "crashtest-reports").iterdir()
    result.stdout.fnmatch_lines([f"Page    {page}"])
    assert "“leak-free” is broken under kill" in page.read_text()
