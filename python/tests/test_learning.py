"""Labelling with a callback, and the report page as a browser shows it."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import hyperblocker
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")
HOSTILE = "</td><script>document.title='run'</script><img src=x onerror=alert(1)> &amp;"
NAMES = [f"{n * 2654435761:x} {n * 40503:o} works" for n in range(1000, 1060)]
TABLE = pd.DataFrame({"id": range(120), "name": [name + end for name in NAMES for end in ("", " ltd")]})
TRUTH = pd.DataFrame({"left": range(0, 120, 2), "right": range(1, 120, 2)})


def test_a_callback_labels_and_the_labels_give_rules_that_decide(tmp_path):
    path, asked = tmp_path / "labels.csv", []

    def ask(left, right):
        asked.append((left["id"], right["id"]))
        assert left["name"] == TABLE.name[int(left["id"])]
        return {2: "undo", 3: None, 5: "quit"}.get(len(asked), int(left["id"]) // 2 == int(right["id"]) // 2)

    counts = hyperblocker.label(TABLE, labels=path, ask=ask)
    assert asked[0] == asked[2] and sum(counts.values()) == 2 and counts["unsure"] == 1
    assert sum(hyperblocker.label(TABLE, labels=path, answers=TRUTH, questions=40).values()) == 42
    rules = hyperblocker.learn(TABLE, truth=path, goal="f1")
    assert hyperblocker.evaluate(TABLE, rules=rules, truth=TRUTH)["f1"] > 0.95


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_the_report_has_its_parts_and_cells_stay_text(tmp_path):
    table = TABLE.assign(name=[HOSTILE] * 4 + list(TABLE.name[4:]))
    hyperblocker.evaluate(table, rules=["t.name = s.name"], truth=TRUTH, report=tmp_path / "r.html")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += [f"--disable-{name}" for name in quiet] + ["--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    shown = subprocess.run(
        ["chromium", *flags, (tmp_path / "r.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    page = Page(shown.stdout)
    assert {"svg", "circle", "table"} <= page.tags and not {"script", "img"} & page.tags
    assert HOSTILE in page.texts and "run" not in page.texts
    assert {"Largest blocks", "Cluster sizes", "Some matches that are missed", NAMES[2]} <= set(page.texts)


def test_learn_and_explain_write_a_report_too(tmp_path):
    rules = hyperblocker.learn(TABLE, truth=TRUTH, report=tmp_path / "learn.html")
    hyperblocker.explain(TABLE, rules=rules, report=tmp_path / "explain.html")
    assert "circle" in Page((tmp_path / "learn.html").read_text()).tags
    assert "Some pairs" in Page((tmp_path / "explain.html").read_text()).texts
