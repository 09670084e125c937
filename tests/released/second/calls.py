"""Calls on what the second release added to the Python package. `calls.txt` is what they printed then."""

import shutil
import tempfile
from pathlib import Path

import hyperblocker
import pandas as pd

HERE = Path(__file__).parent
people, new, rules = pd.read_csv(HERE / "people.csv"), HERE / "new.csv", HERE / "later.rules"
score = "jaro_winkler(t.name, s.name)"

for options in (
    {"score": score, "one_to_one": True, "unmatched": "left"},
    {"score": score, "clusters": True, "max_cluster": 2},
    {"dedupe": True, "columns": ["name", "spent"]},
    {"new": new, "clusters": True, "entity": "entity"},
    {"sorted": True, "id": ["entity", "id"]},
    {"sorted": True, "row_numbers": True},
):
    print(hyperblocker.block(people, rules=rules, **options).to_pydict())
pairs = hyperblocker.block(people.drop(columns="id"), rules=["t.lon = s.lon"], typed_ids=True, sorted=True)
print(pairs.schema.types, pairs.to_pydict())
reading = {"file_column": "src", "lossy": True, "progress": False, "id": ["src", "id"]}
print(hyperblocker.block(HERE / "[np]e*.csv", rules=["t.lon = s.lon"], sorted=True, **reading)[0][0])

with tempfile.TemporaryDirectory() as folder:
    page, labels = Path(folder) / "page.html", shutil.copy(HERE / "labels-1.csv", folder)
    print(hyperblocker.evaluate(people, rules=rules, truth_clusters=HERE / "clusters-1.csv", report=page))
    print(hyperblocker.label(people, labels=labels, ask=lambda left, right: None, questions=1))
    counts = hyperblocker.label(people, labels=labels, answers=HERE / "matches.csv", questions=2)
    learnt = hyperblocker.learn(people, truth=labels, goal="f1")
    print(sum(counts.values()), learnt.report["pairs"] > 0, "<h2>" in page.read_text(encoding="utf-8"))
print("passed" in hyperblocker.gpu_check(rows=100))
