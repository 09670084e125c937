"""Checks on the public benchmarks in the folder BENCHMARKS, through the build that has the simulator."""

import csv
import hashlib
import json
import os
import subprocess
from pathlib import Path

import answers
import pyarrow as pa
import pyarrow.csv
import pytest
import splink.comparison_library as compare
from learning import split
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

ROOT, BENCHMARKS = Path(__file__).resolve().parents[1], Path(os.environ["BENCHMARKS"])
DATA, WORKLOADS = BENCHMARKS / "data", json.loads((BENCHMARKS / "workloads/workloads.json").read_text())

# `scripts/simulated-gpu` has built it, with the simulator beside it.
COMMAND = ROOT / "target/simulator/hyperblocker"


def run(*arguments, **settings):
    simulator = {"LD_LIBRARY_PATH": str(COMMAND.with_name("lib"))}
    command = [COMMAND, *map(str, arguments), "--quiet"]
    return subprocess.check_output(command, text=True, env=os.environ | simulator | settings)


def check(workload, tables, *flags, **settings):
    rules = BENCHMARKS / "workloads" / f"{workload}.rules"
    output = run("block", *(DATA / table for table in tables), "--rules", rules, *flags, **settings)
    pairs = sorted(f"{left}\t{right}\n" for left, right in list(csv.reader(output.splitlines()))[1:])
    digest = hashlib.sha256("".join(pairs).encode()).hexdigest()[:16]
    assert f"{len(pairs)} {digest}" == WORKLOADS[workload]["answer"]


def scores(name, rules, truth=None):
    tables = [DATA / name / "left.csv", DATA / name / "right.csv"]
    flags = ["--rules", rules, "--truth", truth or DATA / name / "matches.csv", "--backend", "cpu", "--json"]
    return json.loads(run("eval", *tables, *flags))


@pytest.mark.parametrize("name", ["dblp-acm", "dblp-scholar", "people", "songs"])
def test_a_workload_gives_its_answer(name):
    check(name, WORKLOADS[name]["tables"], "--backend", "cpu")


def test_files_as_published_give_the_same_answers():
    check("dblp-acm", ["as-published/DBLP2.csv", "as-published/ACM.csv"], "--backend", "cpu")
    check("people", (DATA / "as-published").glob("*.parquet"), "--id", "unique_id", "--backend", "cpu")


@pytest.mark.parametrize(
    ("devices", "flags"), [(1, []), (2, ["--result-pairs", 7]), (4, ["--gpu-memory", "300K"])]
)
def test_simulated_devices_give_the_answer(devices, flags):
    check(
        "dblp-acm", WORKLOADS["dblp-acm"]["tables"], "--backend", "cuda", *flags, SIMULATED_GPUS=str(devices)
    )


@pytest.mark.parametrize(
    ("name", "recall", "pairs", "f1"),
    [("fodors-zagats", 1, 120, 0), ("dblp-acm", 0.96, 2400, 0.95), ("dblp-scholar", 0.99, 15_000, 0)],
)
def test_the_shipped_rules_reach_their_figures(name, recall, pairs, f1):
    found = scores(name, ROOT / "rules" / f"{name}.rules")
    assert found["recall"] >= recall and found["pairs"] <= pairs and found["f1"] >= f1


def test_learnt_rules_find_unseen_matches(tmp_path):
    split(DATA / "abt-buy/matches.csv", 0, [tmp_path / "0.csv", tmp_path / "1.csv"])
    tables = [DATA / "abt-buy/left.csv", DATA / "abt-buy/right.csv"]
    run("learn", *tables, "--truth", tmp_path / "0.csv", "--max-pairs", 8000, "-o", tmp_path / "r")
    found = scores("abt-buy", tmp_path / "r", tmp_path / "1.csv")
    assert found["recall"] >= 0.98 and found["pairs"] <= 8000


def test_a_model_that_splink_trains_gives_splinks_result_on_all_pairs(tmp_path):
    options = pyarrow.csv.ConvertOptions(column_types={"dob": pa.string()}, strings_can_be_null=True)
    people = pyarrow.csv.read_csv(DATA / "historical-50k/table.csv", convert_options=options).sort_by("id")[
        :1500
    ]
    comparisons = [
        compare.ForenameSurnameComparison(
            "first_name", "surname", forename_surname_concat_col_name="first_and_surname"
        ),
        compare.NameComparison("full_name"),
        compare.DateOfBirthComparison("dob", input_is_string=True),
        compare.PostcodeComparison("postcode_fake"),
        compare.DamerauLevenshteinAtThresholds("birth_place").configure(term_frequency_adjustments=True),
        compare.JaroAtThresholds("occupation", [0.91, 0.71]).configure(term_frequency_adjustments=True),
        compare.ExactMatch("gender"),
    ]
    settings = SettingsCreator(
        "dedupe_only", comparisons, unique_id_column_name="id", probability_two_random_records_match=0.002
    )
    linker = Linker(DuckDBAPI().register(people), settings, log_level="ERROR")
    linker.training.estimate_u_using_random_sampling(max_pairs=1e5, seed=1)
    for key in ("dob", "surname"):
        linker.training.estimate_parameters_using_expectation_maximisation(block_on(key))
    linker.misc.save_model_to_json(tmp_path / "model.json")
    scored = linker.inference.predict(threshold_match_probability=0.5).as_duckdbpyrelation()
    expected = {frozenset(map(str, pair)) for pair in scored.select("id_l, id_r").fetchall()}
    pyarrow.csv.write_csv(people, tmp_path / "people.csv")
    run("from-splink", tmp_path / "model.json", "-o", tmp_path / "model.rules")
    output = run("block", tmp_path / "people.csv", "--rules", tmp_path / "model.rules", "--backend", "cpu")
    assert len(expected) > 300
    assert set(map(frozenset, list(csv.reader(output.splitlines()))[1:])) == expected


CONTESTS = json.loads((BENCHMARKS / "workloads/contests.json").read_text())


@pytest.mark.parametrize(
    "name", ["fodors-zagats", "dblp-acm", "abt-buy", "amazon-google", "patent-applicants", "historical-50k"]
)
def test_a_finished_answer_reaches_its_figures_and_knows_how_sure_it_is(name, tmp_path):
    data = answers.load(DATA / name)
    scores = [answers.score(COMMAND, data, tmp_path, questions) for questions in (0, 100)]
    for score, target in zip(scores, CONTESTS[name]["f1"], strict=True):
        assert score.f1 >= target
        assert score.expected_precision is None or abs(score.expected_precision - score.precision) <= 0.1
    assert scores[1].f1 >= scores[0].f1 - 0.01


@pytest.mark.parametrize(
    "name", ["fodors-zagats", "dblp-acm", "abt-buy", "patent-applicants", "historical-50k"]
)
def test_one_row_of_each_entity_gives_next_to_no_matches(name, tmp_path):
    data = answers.thinned(answers.load(DATA / name), 0, tmp_path)
    assert answers.score(COMMAND, data, tmp_path).rows_joined <= 0.005 * len(answers.read(data.tables[0]))


@pytest.mark.parametrize("share", [0.01, 0.1])
def test_a_few_duplicates_are_found_with_few_wrong_ones(share, tmp_path):
    score = answers.score(
        COMMAND, answers.thinned(answers.load(DATA / "historical-50k"), share, tmp_path), tmp_path
    )
    assert score.precision >= 0.85 and score.f1 >= 0.6
