#!/usr/bin/env python3
"""Saves Splink's model of every comparison in its library, and its weight for each pair of invented rows.

Run it once with Splink 4 installed and once with Splink 5. `tests/suite/splink.rs` reads what it writes.
"""

import datetime
import json
import random
from pathlib import Path

import duckdb
import pyarrow as pa
import splink
import splink.comparison_level_library as level
import splink.comparison_library as compare
from splink import ColumnExpression, DuckDBAPI, Linker, SettingsCreator

HERE = Path(__file__).parent
MAJOR = splink.__version__[0]
FIRST = ["Orlo", "orlo", "Tessaly", "Tesaly", "Ketil", "Kteil", "Venmark", "Ona"]
LAST = ["Venmark", "Venmarc", "Brume", "Broome", "Oradane", "Orlo", "Ketil", "Varra"]
POSTCODES = ["ZX1 4QT", "ZX1 4QU", "ZX1 9AA", "ZX2 9AA", "zx2 9aa", "QQ11 1AB", "unknown"]
DAYS = ["1961-04-23", "1961-04-32", "1961-05-23", "1961-05-24", "1962-04-23", "1969-01-02", "1984-07-19"]


def people() -> list[dict]:
    draw = random.Random(1)

    def maybe(values: list):
        return None if draw.random() < 0.12 else draw.choice(values)

    def row(number: int) -> dict:
        first, last, born = maybe(FIRST), maybe(LAST), maybe(DAYS)
        seen = f"2024-03-0{draw.randint(1, 2)}T{draw.randint(10, 12)}:{draw.randint(10, 59)}:00Z"
        return {
            "unique_id": number,
            "first": first,
            "last": last,
            "full name": first and last and f"{first} {last}",
            "born": born,
            "joined": maybe(["23/04/2001", "1/5/2001", "24/04/2001", "2001-04-23"]),
            "day": None if born == "1961-04-32" else born,
            "seen": maybe([seen]),
            "instant": maybe([seen[:-1].replace("T", " ")]),
            "postcode": maybe(POSTCODES),
            "email": maybe([f"{first}@{host}.example" for host in ("mail", "post")] + ["nobody"]),
            "lat": maybe([51.5, 51.503, 51.56, 52.4]),
            "lon": maybe([-0.12, -0.125]),
            "pay": maybe([0.0, 100.0, 104.5, 103.0, 250.0]),
            "aliases": maybe([draw.sample(FIRST, draw.randint(1, 3))]),
            "vector": maybe([[1.0, 0.1, 0.0], [0.9, 0.3, 0.1], [0.5, 0.7, 0.1], [0.0, 0.2, 1.0]]),
        }

    return [row(number) for number in range(1, 37)]


def comparisons(dialect: str) -> list:
    def custom(name: str, column: str, *levels):
        return compare.CustomComparison([level.NullLevel(column), *levels, level.ElseLevel()], name)

    fuzzy = level.LevenshteinLevel("last", 1).configure(tf_adjustment_column="last", tf_adjustment_weight=0.5)
    own_u = level.LevenshteinLevel("last", 3).configure(
        tf_adjustment_column="last", disable_tf_exact_match_detection=True
    )
    capped = level.ExactMatchLevel("last").configure(tf_adjustment_column="last", tf_minimum_u_value=0.15)
    day_first = {"duckdb": "%d/%m/%Y", "spark": "d/M/yyyy"}[dialect]
    days = {"metrics": ["day", "month"], "thresholds": [1, 1]}
    hours = {"metrics": ["minute", "hour"], "thresholds": [20, 2]}
    return [
        compare.ExactMatch("first").configure(term_frequency_adjustments=True),
        compare.LevenshteinAtThresholds("first"),
        compare.DamerauLevenshteinAtThresholds("first"),
        compare.JaccardAtThresholds("last", [0.74, 0.45]),
        compare.JaroAtThresholds("last", [0.89, 0.71]),
        compare.JaroWinklerAtThresholds("last", [0.93, 0.71]),
        compare.DistanceFunctionAtThresholds("last", "levenshtein", [1, 3], higher_is_more_similar=False),
        compare.PairwiseStringDistanceFunctionAtThresholds("aliases", "damerau_levenshtein", [1]),
        compare.PairwiseStringDistanceFunctionAtThresholds("aliases", "jaro_winkler", [0.91]),
        compare.AbsoluteTimeDifferenceAtThresholds("seen", input_is_string=True, **hours),
        compare.AbsoluteTimeDifferenceAtThresholds("instant", input_is_string=False, **hours),
        compare.AbsoluteDateDifferenceAtThresholds("born", input_is_string=True, **days),
        compare.AbsoluteDateDifferenceAtThresholds(
            "joined", input_is_string=True, datetime_format=day_first, **days
        ),
        compare.ArrayIntersectAtSizes("aliases", [2, 1]),
        compare.DistanceInKMAtThresholds("lat", "lon", [1, 10]),
        compare.DateOfBirthComparison("born", input_is_string=True),
        compare.DateOfBirthComparison("day", input_is_string=False),
        compare.PostcodeComparison("postcode"),
        compare.PostcodeComparison("postcode", invalid_postcodes_as_null=True, lat_col="lat", long_col="lon"),
        compare.EmailComparison("email"),
        compare.NameComparison("first", dmeta_col_name="aliases"),
        compare.ForenameSurnameComparison("first", "last", forename_surname_concat_col_name="full name"),
        compare.CosineSimilarityAtThresholds("vector", [0.95, 0.6]),
        custom("frequencies", "last", capped, fuzzy, own_u),
        custom(
            "pay",
            "pay",
            level.AbsoluteDifferenceLevel("pay", 2),
            level.PercentageDifferenceLevel("pay", 0.05),
        ),
        custom("subset", "aliases", level.ArraySubsetLevel("aliases")),
        custom("literal", "first", level.LiteralMatchLevel("first", "Orlo", "string")),
        custom("start", "first", level.ExactMatchLevel(ColumnExpression("first").lower().substr(1, 3))),
        custom("middle", "last", level.ExactMatchLevel(ColumnExpression("last").substr(2, 3))),
        custom(
            "group", "email", level.ExactMatchLevel(ColumnExpression("email").regex_extract("(.+)@(.+)", 2))
        ),
        custom(
            "neither",
            "first",
            level.Not(level.Or(level.ExactMatchLevel("last"), level.JaroLevel("first", 0.81))),
        ),
    ]


def settings(dialect: str) -> dict:
    """The first two comparisons stay untrained, and every other level has an m and a u of its own."""
    made = comparisons(dialect)
    if (dialect, MAJOR) == ("spark", "4"):
        made = [one for one in made if not isinstance(one, compare.CosineSimilarityAtThresholds)]
    saved = (
        SettingsCreator("dedupe_only", made, probability_two_random_records_match=0.02)
        .get_settings(dialect)
        .as_dict()
    )
    draw = random.Random(2)
    for number, comparison in enumerate(saved["comparisons"]):
        comparison["output_column_name"] += f"_{number}"
        for one in comparison["comparison_levels"]:
            if number > 1 and not one.get("is_null_level"):
                one["m_probability"], one["u_probability"] = (
                    round(draw.uniform(0.01, 0.9), 4) for _ in range(2)
                )
    return saved


def typed(rows: list[dict]) -> pa.Table:
    def column(name: str, read, kind: pa.DataType) -> pa.Array:
        return pa.array([row[name] and read(row[name]) for row in rows], kind)

    table = pa.Table.from_pylist(rows).drop_columns(["day", "instant", "vector"])
    table = table.append_column("day", column("day", datetime.date.fromisoformat, pa.date32()))
    table = table.append_column(
        "instant", column("instant", datetime.datetime.fromisoformat, pa.timestamp("us"))
    )
    return table.append_column("vector", column("vector", list, pa.list_(pa.float64(), 3)))


def main() -> None:
    rows = people()
    (HERE / "people.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    (HERE / f"spark-{MAJOR}.json").write_text(json.dumps(settings("spark")) + "\n")
    # Splink writes lambdas with an arrow, which DuckDB 2 only takes on request.
    connection = duckdb.connect(config={"lambda_syntax": "ENABLE_SINGLE_ARROW"})
    if MAJOR == "4":
        linker = Linker(typed(rows), settings("duckdb"), DuckDBAPI(connection))
    else:
        linker = Linker(DuckDBAPI(connection).register(typed(rows)), settings("duckdb"))
    (HERE / f"duckdb-{MAJOR}.json").write_text(
        json.dumps(linker.misc.save_model_to_json() | {"linker_uid": ""}) + "\n"
    )
    scored = linker.inference.predict().as_duckdbpyrelation()
    weights = scored.select("unique_id_l, unique_id_r, round(match_weight, 5) as weight").order("1, 2")
    weights.write_csv(str(HERE / f"weights-{MAJOR}.csv"))


if __name__ == "__main__":
    main()
