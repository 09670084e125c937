"""Deduplicates Splink's historical-50k table end to end, twice: one Splink model scores the pairs of
its own blocking, and then HyperBlocker's. No match is shown to either blocker or to the model.

Usage: match_people.py TABLE.csv MATCHES.csv
"""

import csv
import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import hyperblocker
import pyarrow as pa
import pyarrow.csv
import splink.comparison_library as compare
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

# Splink joins on equalities, so it allows for a typing error with prefixes and with many keys.
SPLINK_RULES = [
    ["substr(first_name, 1, 3)", "substr(surname, 1, 4)"],
    ["surname", "dob"],
    ["first_name", "dob"],
    ["postcode_fake", "first_name"],
    ["postcode_fake", "surname"],
    ["dob", "birth_place"],
    ["substr(postcode_fake, 1, 3)", "dob"],
    ["substr(postcode_fake, 1, 3)", "first_name"],
    ["substr(postcode_fake, 1, 3)", "surname"],
    ["substr(first_name, 1, 2)", "substr(surname, 1, 2)", "substr(dob, 1, 4)"],
]
RULES = """
postcode: levenshtein(t.postcode_fake, s.postcode_fake) <= 1
name: levenshtein(t.first_and_surname, s.first_and_surname) <= 2
born_surname: levenshtein(t.dob, s.dob) <= 1 and levenshtein(t.surname, s.surname) <= 2
born_place: t.birth_place = s.birth_place and levenshtein(t.dob, s.dob) <= 1
place_surname: t.birth_place = s.birth_place and levenshtein(t.surname, s.surname) <= 1
born_given: t.dob = s.dob and t.first_name = s.first_name
"""
THRESHOLD = 0.95


def trained(database: Any, people: pa.Table) -> Any:
    settings = SettingsCreator(
        link_type="dedupe_only",
        unique_id_column_name="id",
        blocking_rules_to_generate_predictions=[block_on(*rule) for rule in SPLINK_RULES],
        comparisons=[
            compare.NameComparison("first_name"),
            compare.NameComparison("surname"),
            compare.DateOfBirthComparison("dob", input_is_string=True),
            compare.PostcodeComparison("postcode_fake"),
            compare.ExactMatch("birth_place").configure(term_frequency_adjustments=True),
            compare.ExactMatch("occupation").configure(term_frequency_adjustments=True),
        ],
    )
    linker = Linker(database.register(people), settings, log_level="ERROR")
    sure = [block_on("first_name", "surname", "dob"), block_on("dob", "postcode_fake")]
    linker.training.estimate_probability_two_random_records_match(sure, recall=0.6)
    linker.training.estimate_u_using_random_sampling(max_pairs=2e6, seed=1)
    for rule in (block_on("first_name", "surname"), block_on("dob")):
        linker.training.estimate_parameters_using_expectation_maximisation(rule)
    return linker


def hyperblocker_pairs(database: Any, linker: Any, people: pa.Table) -> Any:
    pairs = hyperblocker.block(people, rules=RULES).rename_columns(["join_key_l", "join_key_r"])
    pairs = pairs.add_column(0, "match_key", pa.repeat("0", len(pairs)))
    return linker.table_management.register_blocked_pairs_for_predict(database.register(pairs))


def compared(people: pa.Table, matches: list[list[str]]) -> Iterator[dict[str, Any]]:
    """For each blocker: its pairs and their recall, the F1 of the pairs within clusters, and the seconds."""
    database, start = DuckDBAPI(), time.perf_counter()
    linker = trained(database, people)
    training, truth = time.perf_counter() - start, {frozenset(match) for match in matches}
    for blocker in ("Splink", "HyperBlocker"):
        start = time.perf_counter()
        if blocker == "Splink":
            pairs = linker.inference.compute_blocked_pairs_for_predict()
        else:
            pairs = hyperblocker_pairs(database, linker, people)
        blocking = time.perf_counter() - start
        scored = linker.inference.predict(threshold_match_probability=THRESHOLD)
        clustered = linker.clustering.cluster_pairwise_predictions_at_threshold(scored, THRESHOLD).as_dict()
        seconds = time.perf_counter() - start

        candidates, cluster = (
            pairs.as_dict(),
            dict(zip(clustered["id"], clustered["cluster_id"], strict=True)),
        )
        offered = set(map(frozenset, zip(candidates["join_key_l"], candidates["join_key_r"], strict=True)))
        claimed = sum(math.comb(size, 2) for size in Counter(cluster.values()).values())
        right = sum(cluster[a] == cluster[b] for a, b in truth)
        yield {
            "blocker": blocker,
            "pairs": len(offered),
            "pair_recall": round(len(offered & truth) / len(truth), 4),
            "f1": round(2 * right / (claimed + len(truth)), 4),
            "blocking_seconds": round(blocking, 2),
            "seconds_with_matching": round(seconds, 1),
            "seconds_with_training": round(training + seconds, 1),
        }
        for table in (scored, pairs):
            table.drop_table_from_database_and_remove_from_cache(force_non_splink_table=True)


def main(table: str, matches: str) -> None:
    with open(table, encoding="utf-8", newline="") as file:
        as_text = dict.fromkeys(next(csv.reader(file)), pa.string())
    options = pyarrow.csv.ConvertOptions(column_types=as_text, null_values=[""], strings_can_be_null=True)
    with open(matches, encoding="utf-8", newline="") as file:
        known = list(itertools.islice(csv.reader(file), 1, None))
    rows = list(compared(pyarrow.csv.read_csv(table, convert_options=options), known))
    csv.writer(sys.stdout).writerows([rows[0].keys(), *(row.values() for row in rows)])


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
