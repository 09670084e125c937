"""Calls on the Python package of the first release. `calls.txt` is what they printed then."""

from pathlib import Path

import hyperblocker
import polars as pl
import pyarrow.parquet

HERE = Path(__file__).parent
left, right = pyarrow.parquet.read_table(HERE / "left.parquet"), HERE / "right.csv"
every, typed = HERE / "every.rules", (HERE / "typed.rules").read_text()

for table in (left, left.to_pandas(), pl.DataFrame(left), HERE / "left.parquet"):
    pairs = hyperblocker.block(table, rules=typed, sorted=True, witness=True, null=["101"], threads=2)
    print(pairs.schema.types, *(",".join(row.values()) for row in pairs.to_pylist()))

flags = {"decimal_mark": ".", "date_order": "dmy", "partitions": 3, "backend": "cpu", "left_id": "id"}
pairs = hyperblocker.block(left, right, rules=every, sorted=True, scores=True, columns=["born"], **flags)
print(len(pairs), pairs.slice(0, 2).to_pylist())
print(hyperblocker.block(left, right, rules=every, clusters=True, id="id").to_pydict())
reading = {"separator": ",", "encoding": "utf-8", "no_header": False, "skip_rows": 0}
print(len(hyperblocker.block(right, rules=every, stream=True, **reading).read_all()))

print(dict(hyperblocker.evaluate(left, right, rules=every, truth=HERE / "matches.csv")))
print(dict(hyperblocker.explain(left, rules=typed, pair=(1, 4))))
plan = hyperblocker.explain(left, right, rules=every)
print(plan["estimated_pairs"], plan["rows"], isinstance(plan, hyperblocker.Report))

learnt = hyperblocker.learn(left, right, max_pairs=60)
print(len(hyperblocker.block(left, right, rules=learnt)) == learnt.report["pairs"] <= 60)

try:
    hyperblocker.block(left, rules="r: t.nmae = s.name")
except hyperblocker.InputError as error:
    print(
        isinstance(error, ValueError), issubclass(hyperblocker.Note, Warning), hyperblocker.RunError.__name__
    )
