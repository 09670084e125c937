//! Models that Splink has saved. `tests/splink/record.py` wrote them, with Splink's own match weight for every pair.

use hyperblocker::SplinkModel;
use serde_json::{Value, json};

use crate::support::Folder;

fn recorded(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/splink/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Each pair's ids, with the number in the column of this name.
fn weights(csv: &str, column: &str) -> Vec<(String, f64)> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let at = reader.headers().unwrap().iter().position(|name| name == column).unwrap();
    let records = reader.records().map(Result::unwrap);
    records.map(|record| (format!("{},{}", &record[0], &record[1]), record[at].parse().unwrap())).collect()
}

/// The pairs that a model gives, under these flags of `from-splink`, with their match weights.
fn run(model: &str, flags: &str) -> Vec<(String, f64)> {
    let folder = Folder::with(&[("model.json", model), ("people.jsonl", &recorded("people.jsonl"))]);
    folder.out(&format!("from-splink model.json -o r {flags}"));
    weights(&folder.out("block people.jsonl --id unique_id --rules r --sorted --scores"), "match_weight")
}

#[track_caller]
fn assert_close(ours: &[(String, f64)], theirs: &[(String, f64)]) {
    assert_eq!(ours.len(), theirs.len());
    for (our, their) in ours.iter().zip(theirs) {
        assert!(our.0 == their.0 && (our.1 - their.1).abs() < 1e-4, "{our:?}, where Splink has {their:?}");
    }
}

#[test]
fn every_comparison_of_the_library_gives_splinks_weight_to_every_pair() {
    for major in [4, 5] {
        let model = recorded(&format!("duckdb-{major}.json"));
        let theirs = weights(&recorded(&format!("weights-{major}.csv")), "weight");
        assert_close(&run(&model, "--weight -1000"), &theirs);
        let likely = Vec::from_iter(theirs.iter().filter(|(_, weight)| *weight >= 9_f64.log2()).cloned());
        assert!((5..300).contains(&likely.len()), "{}", likely.len());
        assert_close(&run(&model, "--probability 0.9"), &likely);
    }
}

#[test]
fn a_model_for_spark_means_what_it_does_for_duckdb() {
    assert_close(
        &run(&recorded("spark-5.json"), "--weight -1000"),
        &weights(&recorded("weights-5.csv"), "weight"),
    );
    // Splink 4 has no cosine for Spark, so only the comparisons before that one have the same weights in both.
    let [spark, duckdb] = ["spark-4.json", "duckdb-4.json"].map(|name| {
        let mut model: Value = serde_json::from_str(&recorded(name)).unwrap();
        SplinkModel::parse(&model.to_string()).unwrap().at_weight(0.0).unwrap();
        model["comparisons"].as_array_mut().unwrap().truncate(22);
        run(&model.to_string(), "--weight -1000")
    });
    assert_close(&spark, &duckdb);
}

fn model_of(sql: &str) -> String {
    let levels = json!([{"sql_condition": sql, "label_for_charts": "near"}, {"sql_condition": "ELSE"}]);
    json!({"comparisons": [{"output_column_name": "name", "comparison_levels": levels}]}).to_string()
}

#[test]
fn the_rule_file_names_the_differences_that_bear_on_the_model() {
    let folder = Folder::with(&[("model.json", include_str!("../../rules/splink-model.json"))]);
    insta::assert_snapshot!(folder.out("from-splink model.json"));
    let comments = |sql| SplinkModel::parse(&model_of(sql)).unwrap().at_probability(0.5).unwrap().to_string();
    assert!(
        comments("a_l = b_r").contains("either way round")
            && !comments("a_l = a_r").contains("either way round")
    );
    assert!(comments("a_l = a_r").contains("`name` were never trained"));
}

#[test]
fn what_cannot_be_translated_is_an_error_that_names_the_comparison_and_the_level() {
    let refusal = |model: &str, flags: &str| {
        Folder::with(&[("m.json", model)]).refusal(&format!("from-splink m.json{flags}"))
    };
    for sql in [
        "hamming(a_l, a_r) <= 1",
        "a_l[1] = a_r[1]",
        "a_l || b_l = a_r",
        "a_l = a_r and",
        "a = a_r",
        "levenshtein(a_l, a_r) <= length(a_l)",
        "jaro_similarity(a_l, a_r) >= 80",
        "regexp_extract(a_l, '(?=x)', 0) = a_r",
        "try_strptime(a_l, '%j') = try_strptime(a_r, '%j')",
        &format!("{}a_l = a_r{}", "(".repeat(500), ")".repeat(500)),
    ] {
        let said = refusal(&model_of(sql), "");
        assert!(
            said.starts_with(
                "error: m.json: the comparison `name` cannot be translated at level 1 (`near`): "
            ),
            "{said}"
        );
    }
    assert!(refusal("{\n\"comparisons\": 3}", "").starts_with("error: m.json:2: this is not a Splink model"));
    assert!(
        refusal(r#"{"sql_dialect": "sqlite", "comparisons": [{"comparison_levels": []}]}"#, "")
            .contains("`sqlite`")
    );
    assert!(refusal(&model_of("a_l = a_r"), " --probability 1").contains("between 0 and 1"));
}
