//! The paper's variants and estimators change only the time, but for the one that is marked lossy.

use std::sync::Arc;

use clap::ValueEnum;
use hyperblocker::Options;
use hyperblocker::internal::{CostModel, Shape, Variant};

use crate::properties::{check, seeds};
use crate::support::random::Job;
use crate::support::{Folder, pairs, table};

/// A model in version 1 of the format, which every release must open.
const STORED_MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/cost-model-1.json");

pub fn exact_variants(base: &Options) -> Vec<Options> {
    let with = |variant: &Variant| {
        let mut options = base.clone();
        variant.apply(&mut options);
        options
    };
    let mut estimators = base.clone();
    estimators.tuning.steering.lsh_selectivity = true;
    estimators.tuning.steering.cost_model = Some(Arc::new(CostModel::read(STORED_MODEL.as_ref()).unwrap()));
    let exact = Variant::value_variants().iter().filter(|&&variant| variant != Variant::LossyHashing);
    exact.map(with).chain([estimators]).collect()
}

#[test]
fn every_exact_variant_gives_the_oracles_pairs() {
    let variants = exact_variants(&Options::default());
    assert!(seeds(50).map(|seed| check(&Job::new(seed, 30, 6), seed, &variants)).sum::<usize>() > 0);
    check(&Job::with_many_predicates(0, 20), 0, &variants);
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
    let mut log = "predicate,kind,x_size,y_size,threshold,nanoseconds\n".to_owned();
    for size in 1..200 {
        log += &format!("a,equal,1,1,0,5\nb{},levenshtein,{size},{size},2,{}\n", size / 50, 20 + 3 * size);
    }
    let folder = Folder::products();
    folder.write("log.csv", log);
    let accuracy = folder.json("calibrate --from log.csv -o model.json");
    assert!(accuracy["ndcg"] == 1.0 && accuracy["rmse_nanoseconds"].as_f64() < Some(30.0), "{accuracy}");
    assert_eq!(folder.out("block t.csv --rules r --count --cost-model model.json --selectivity lsh"), "4\n");
}

#[test]
fn a_timing_log_has_each_predicate_and_trains_again() {
    let folder = Folder::products();
    folder.out("calibrate t.csv --rules r --log log.csv -o first.json");
    assert!(folder.read("log.csv").contains("levenshtein(t.saddress, s.saddress) <= 3"));
    assert!(folder.json("calibrate --from log.csv -o second.json")["timings"].as_u64() > Some(0));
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
