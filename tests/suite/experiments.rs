//! The paper's variants and estimators change only the time, but for the one that is marked lossy.

use std::sync::Arc;

use clap::ValueEnum;
use hyperblocker::Options;
use hyperblocker::internal::{CostModel, LshSelectivity, Shape, Variant};

use crate::properties::{check_all, seeds};
use crate::support::random::Job;
use crate::support::{Folder, number, pairs, table};

/// A model in version 1 of the format, which every release must open.
const STORED_MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/cost-model-1.json");

pub fn exact_variants(base: &Options) -> Vec<Options> {
    let with = |variant: &Variant| {
        let mut options = base.clone();
        variant.apply(&mut options);
        options
    };
    let mut estimators = base.clone();
    estimators.tuning.planner.estimators =
        vec![Arc::new(LshSelectivity), Arc::new(CostModel::read(STORED_MODEL.as_ref()).unwrap())];
    let exact = Variant::value_variants().iter().filter(|&&variant| variant != Variant::LossyHashing);
    exact.map(with).chain([estimators]).collect()
}

#[test]
fn every_exact_variant_gives_the_oracles_pairs() {
    let variants = exact_variants(&Options::default());
    check_all(seeds(50), |seed| Job::new(seed, 30, 6), |_| variants.clone());
    check_all(1..2, |seed| Job::with_many_predicates(seed, 20), |_| variants.clone());
}

#[test]
fn lossy_hashing_loses_more_with_more_partitions_and_says_so() {
    let (rules, tables) = ("r: jaccard(t.title, s.title) >= 0.5", [table(Shape::Songs, 2000)]);
    let exact = pairs(rules, &tables, &Options::default());
    let [one, few, many] = [1, 2, 256].map(|partitions| {
        let mut options = Options::default();
        options.partitions = Some(partitions);
        Variant::LossyHashing.apply(&mut options);
        let found = pairs(rules, &tables, &options);
        assert!(found.iter().all(|pair| exact.binary_search(pair).is_ok()));
        found.len()
    });
    assert!(one == exact.len() && one > few && few > many);
    assert!(
        Folder::products().run("block t.csv --rules r --variant lossyHash").err.contains("can lose pairs")
    );
}

#[test]
fn the_network_learns_a_log_and_its_model_is_used() {
    // In this log an equality is the slow one, which no measure's own price would say.
    let mut log = "predicate,kind,x_size,y_size,threshold,nanoseconds\n".to_owned();
    for size in 1..200 {
        log += &format!("a,=,1,1,0,900\nb{},levenshtein/text,{size},{size},2,{}\n", size / 50, 20 + 3 * size);
    }
    let folder = Folder::products();
    folder.write("log.csv", log);
    folder.write("r", "r: t.sname = s.sname and levenshtein(t.pname, s.pname) <= 2");
    let accuracy = folder.json("calibrate --from log.csv -o model.json");
    assert!(accuracy["ndcg"] == 1.0 && number(&accuracy["rmse_nanoseconds"]) < 30.0, "{accuracy}");
    let first =
        |flags: &str| folder.json(&format!("explain t.csv --rules r --json{flags}"))["tree"][0].clone();
    assert_eq!(first("")["predicate"], "t.sname = s.sname");
    let modelled = first(" --cost-model model.json");
    assert_eq!(modelled["predicate"], "levenshtein(t.pname, s.pname) <= 2");
    assert!((800.0..1000.0).contains(&number(&modelled["children"][0]["cost"])), "{modelled}");
}

#[test]
fn each_planner_variant_changes_the_plan_as_it_says() {
    let folder = Folder::products();
    folder.write("r", "a: jaccard(t.pname, s.pname) >= 1 and t.color = s.color\nb: t.color = s.color and t.price != s.price");
    let tree = |flags: &str| {
        folder.json(&format!("explain t.csv --rules r --json {flags}"))["tree"].as_array().unwrap().clone()
    };
    let (written, cheapest) = (tree("--variant noEPG"), tree("--variant COrder"));
    assert_eq!(
        [0, 1].map(|at| written[at]["predicate"].clone()),
        ["jaccard(t.pname, s.pname) >= 1", "t.color = s.color"]
    );
    assert_eq!((cheapest.len(), &cheapest[0]["predicate"]), (1, &"t.color = s.color".into()));
    assert_ne!(tree("--variant COrder --selectivity lsh")[0]["selectivity"], cheapest[0]["selectivity"]);
}

#[test]
fn a_timing_log_has_each_predicate_and_trains_again() {
    let folder = Folder::products();
    folder.out("calibrate t.csv --rules r --log log.csv -o first.json");
    assert!(folder.read("log.csv").contains("levenshtein(t.saddress, s.saddress) <= 3"));
    assert!(number(&folder.json("calibrate --from log.csv -o second.json")["timings"]) > 0.0);
}

#[test]
fn a_model_of_a_later_version_or_another_kind_is_refused() {
    let folder = Folder::products();
    folder.write(
        "later",
        std::fs::read_to_string(STORED_MODEL).unwrap().replace("\"version\": 1", "\"version\": 2"),
    );
    insta::assert_snapshot!(
        ["later", "t.csv"]
            .map(|model| folder.refusal(&format!("block t.csv --rules r --cost-model {model}")))
            .concat()
    );
}
