"""Constraints, survivors, stable ids, workbooks, and the page on which a person corrects a result."""

import csv
import os
import shutil
import subprocess
from pathlib import Path

import hyperblocker
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")
PEOPLE = pd.DataFrame(
    {
        "id": [10, 20, 30, 40],
        "name": ["mara", "mora", "moro", "zed"],
        "email": ["a@example.com", None, "b@example.com", None],
        "visits": pd.array([None, 5, 2, 1], dtype="Int64"),
    }
)
TYPO = "typo: levenshtein(t.name, s.name) <= 1"
HOSTILE = "</td><script>document.title='run'</script><img src=x onerror=\"document.title='run'\">"


def clusters(table):
    frame = table.to_pandas()
    return sorted(sorted(rows) for _, rows in frame.groupby("cluster_id")["id"])


def test_constraints_and_labels_shape_clusters_and_their_scores():
    options = {"rules": TYPO, "clusters": True, "agree": "email", "typed_ids": True}
    assert clusters(hyperblocker.block(PEOPLE, **options)) == [[10, 20], [30], [40]]
    labels = pa.table({"left_id": [10], "right_id": [20], "label": [0]})
    answer = hyperblocker.dedupe(PEOPLE, labels=labels, witness=True, **options)
    assert clusters(answer) == [[10], [20, 30], [40]] and answer.summary["skipped_joins"] == 1
    assert answer.table["through_id"].to_pylist() == [None, None, 20, None]
    truth = pa.table({"a": [20], "b": [30]})
    scores = hyperblocker.evaluate(
        PEOPLE, rules=TYPO, truth=truth, clusters=True, agree="email", labels=labels
    )
    assert scores["f1"] == 1
    chain = hyperblocker.explain(PEOPLE, rules=TYPO, pair=(10, 30))["chain"]
    assert [step["to"]["id"] for step in chain] == ["20", "30"]


def test_the_survivor_is_filled_with_typed_cells_and_keeps_its_cluster_id():
    earlier = pa.table({"cluster_id": [7, 7, 3], "id": [10, 30, 99]})
    with pytest.warns(hyperblocker.Note, match="no longer has the id `99`"):
        kept = hyperblocker.dedupe(PEOPLE, rules=TYPO, keep="first", fill=True, previous=earlier).table
    assert kept.select(["cluster_id", "id", "visits"]).to_pydict() == {
        "cluster_id": [7, 8],
        "id": [10, 40],
        "visits": [5, 1],
    }
    newest = hyperblocker.block(PEOPLE, rules=TYPO, dedupe=True, keep="max:visits", columns="id")
    assert newest["id"].to_pylist() == [20, 40]


def test_ties_and_the_optimal_assignment():
    left, right = pa.table({"day": [6, 8]}), pa.table({"day": [4, 6]})
    gap = "difference(number(t.day), number(s.day))"
    options = {"rules": f"near: {gap} <= 2", "score": gap}
    with pytest.warns(hyperblocker.Note, match='pass assignment="optimal"'):
        assert hyperblocker.block(left, right, one_to_one=True, **options).num_rows == 1
    assert hyperblocker.link(left, right, assignment="optimal", **options).table["right_id"].to_pylist() == [
        "1",
        "2",
    ]
    tied = hyperblocker.link(pa.table({"day": [5]}), right, matches="one-to-one", ties="unmatched", **options)
    assert tied.table["right_id"].to_pylist() == [None] and tied.summary["tied_rows"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "newest"}, "no way to choose a row"),
        ({"agree": "emial"}, "did you mean `email`"),
        ({"previous": PEOPLE}, "not a file of clusters"),
        ({"ties": "never"}, "ties cannot be"),
    ],
)
def test_bad_settings_are_errors(options, message):
    with pytest.raises(hyperblocker.InputError, match=message):
        hyperblocker.dedupe(PEOPLE, rules=TYPO, **options)


@pytest.fixture
def workbook(tmp_path):
    cells = {
        "code": ["007", "=1+1", "12345678901234567890"],
        "n": [1, None, 123456789012],
        "price": [2.5, 0.1, None],
    }
    days = pa.array(["2024-03-01", None, "1961-04-23"]).cast(pa.date32())
    table = pa.table(cells | {"day": days, "text": ["Zoë 李", "a\nb", "<&>"]})
    hyperblocker.to_workbook(hyperblocker.dedupe(table, rules=["t.code = s.code"]), tmp_path / "out.xlsx")
    return tmp_path / "out.xlsx"


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(workbook):
    sheet = openpyxl.load_workbook(workbook).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:3]] == [("007", "s"), ("=1+1", "s")]
    assert [cell.value for cell in sheet["B"]] == ["n", 1, None, 123456789012]
    assert sheet["D2"].value.isoformat() == "2024-03-01T00:00:00"
    before = workbook.read_bytes()
    with pytest.raises(hyperblocker.InputError, match="a cell holds 32,767 characters"):
        hyperblocker.to_workbook(pa.table({"a": ["x" * 40_000]}), workbook)
    assert workbook.read_bytes() == before and list(workbook.parent.iterdir()) == [workbook]


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_shows_the_same_cells(workbook, tmp_path):
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    as_csv = ["--convert-to", "csv:Text - txt - csv (StarCalc):44,34,76", "--outdir", tmp_path]
    subprocess.run(["soffice", "--headless", profile, *as_csv, workbook], check=True, timeout=300)
    with workbook.with_suffix(".csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["code", "n", "price", "day", "text"],
            ["007", "1", "2.5", "2024-03-01", "Zoë 李"],
            ["=1+1", "", "0.1", "", "a\nb"],
            ["12345678901234567890", "123456789012", "", "1961-04-23", "<&>"],
        ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_next_run_obeys_the_answers_that_the_page_saves(tmp_path):
    browsing = pytest.importorskip("playwright.sync_api")
    ids = ['a,"1"', "<b>\n2", "c", "d", "e", "f"]
    table = pa.table(
        {"id": ids, "name": ["mara", "mora", "zed", "zed", "lee", "kim"], "note": [HOSTILE, "", *"wxyz"]}
    )
    rules = (
        "match: levels(t.name = s.name -> 6, levenshtein(t.name, s.name) <= 1 -> 2.5, else -> -4) - 2 >= 0"
    )
    earlier = pa.table({"left_id": ["e"], "right_id": ["f"], "label": [1]})
    first = hyperblocker.dedupe(
        table, rules=rules, clusters=True, labels=earlier, report=tmp_path / "page.html"
    )
    assert clusters(first) == [sorted(ids[:2]), ["c", "d"], ["e", "f"]]
    with browsing.sync_playwright() as driver:
        flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        doubtful, sure = page.locator("section").all()
        assert HOSTILE in doubtful.inner_text() and "probability 59%" in doubtful.inner_text()
        assert doubtful.get_by_label("The evidence for this pair").is_visible()
        doubtful.get_by_role("button", name="Same").click()
        doubtful.get_by_role("button", name="Different").click()
        sure.get_by_role("button", name="Different").dblclick()
        assert page.locator("output").inner_text() == "1"
        with page.expect_download() as download:
            page.get_by_role("button", name="Save the answers").click()
        download.value.save_as(tmp_path / "labels.csv")
        assert page.title() != "run" and requests == [(tmp_path / "page.html").as_uri()]
    second = hyperblocker.dedupe(table, rules=rules, clusters=True, labels=tmp_path / "labels.csv")
    assert clusters(second) == [[ids[1]], [ids[0]], ["c", "d"], ["e", "f"]]


def test_a_report_that_cannot_be_written_is_refused_before_the_job(tmp_path):
    table = tmp_path / "people.csv"
    table.write_text("id,name\n1,ann\n2,ann\n")
    faults = {tmp_path / "no/page.html": "does not exist", tmp_path: "is a folder", table: "reads this file"}
    for path, fault in faults.items():
        with pytest.raises(hyperblocker.InputError, match=fault):
            hyperblocker.dedupe(table, rules="same: t.name = s.name", report=path)
    assert table.read_text() == "id,name\n1,ann\n2,ann\n" and list(tmp_path.iterdir()) == [table]


def test_a_workbook_whose_destination_is_locked_is_kept_beside_it(tmp_path, monkeypatch):
    locked, replace = tmp_path / "out.xlsx", Path.replace
    locked.write_text("earlier")

    def refusing(source, target):
        if target == locked:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    for name in ("out.new.xlsx", "out.new2.xlsx"):
        with pytest.raises(hyperblocker.RunError, match=f"the result is in .*{name}"):
            hyperblocker.to_workbook(pa.table({"id": ["1", "2"], "name": ["ann", "ann"]}), locked)
        assert len(hyperblocker.block(tmp_path / name, rules=["t.name = s.name"])) == 1
    assert locked.read_text() == "earlier"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs links and named pipes")
def test_a_report_goes_through_a_link_or_into_a_pipe(tmp_path):
    link, page, pipe = (tmp_path / name for name in ("link.html", "page.html", "pipe"))
    link.symlink_to(page)
    os.mkfifo(pipe)
    hyperblocker.explain(PEOPLE, rules=TYPO, report=link)
    assert link.is_symlink() and "</" in page.read_text()
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        hyperblocker.explain(PEOPLE, rules=TYPO, report=pipe)
        assert pipe.is_fifo() and b"</" in reader.read()
