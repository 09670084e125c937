"""The matcher example, on a small table with the columns of the real one."""

import random
import runpy
import string
from pathlib import Path

import pyarrow as pa

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "match_people.py"))


def test_both_blockers_lead_to_the_duplicates():
    draw, rows, matches = random.Random(0), [], []

    def word(length):
        return "".join(draw.choices(string.ascii_lowercase, k=length))

    for person in range(300):
        row = {name: word(7) for name in ("first_name", "surname", "birth_place", "occupation")}
        row |= {"dob": f"{draw.randrange(1500, 1900)}-0{draw.randrange(1, 10)}-1{draw.randrange(10)}"}
        row |= {"postcode_fake": f"{word(2)}{draw.randrange(99)} 1{word(2)}"}
        slip = draw.choice(list(row))
        for copy, cells in enumerate([row, row | {slip: row[slip][:-1] + "5"}]):
            name = f"{cells['first_name']} {cells['surname']}"
            rows.append({"id": f"{person}-{copy}", "first_and_surname": name, **cells})
        matches.append([f"{person}-0", f"{person}-1"])
    results = list(EXAMPLE["compared"](pa.Table.from_pylist(rows), matches))
    assert [result["blocker"] for result in results] == ["Splink", "HyperBlocker"]
    assert all(result["pair_recall"] == 1 and result["f1"] > 0.95 for result in results), results
