//! Names, `or`, `not`, `any` and sums of evidence.

use std::fmt::Write;

use hyperblocker::internal::Shape;
use hyperblocker::{Options, Rules};

use crate::cases::{block, pairs};
use crate::properties::{check_all, seeds};
use crate::support::formulas::Condition;
use crate::support::random::Job;
use crate::support::{Folder, blocker, cpu_configurations, table};

const PEOPLE: &str = "id,first,last,born,zip,phones\n\
    1,Orlo,Venmark,1961-04-23,ZX1,0101;0102\n2,Orlo,Venmarc,1961-04-23,,0102\n3,Ona,Varra,,ZX1,\n\
    4,Ona,Varra,1984-07-19,ZX1,0199\n5,Wei,Lin,1990-01-30,ZX2,0198\n6,Wen,Lin,1972-02-02,ZX3,\n";
const MODEL: &str = "let surname = levels(\n  missing -> 0,\n  t.last = s.last -> 6 + rarity(t.last, s.last),\n  \
    levenshtein(t.last, s.last) <= 1 -> 8.5,\n  else -> -3.7)\n\
    let born = levels(missing -> 0, date(t.born) = date(s.born) -> 8.5, else -> -7.6)\n\
    let weight = surname + born + levels(t.zip = s.zip -> 12.2) - 13.7\n";

#[test]
fn random_formulas_give_the_oracles_pairs() {
    let configurations = cpu_configurations();
    let some = |seed: u64| Vec::from_iter(configurations.iter().skip(seed as usize % 2).step_by(2).cloned());
    check_all(seeds(200), |seed| Job::of_formulas(seed, 24), some);
    let texts = Vec::from_iter(seeds(300).map(|seed| Job::of_formulas(seed, 3).text()));
    for form in [
        " or ",
        "not (",
        "any(",
        "frequency(prefix(any",
        "rarity(",
        "rarity(any",
        "missing ->",
        "best(-",
        "rank(",
    ] {
        assert!(texts.iter().filter(|text| text.contains(form)).count() >= 5, "{form}");
    }
}

#[test]
fn on_larger_tables_the_planner_chooses_its_own_covers() {
    check_all(seeds(8), |seed| Job::of_formulas(seed, 260), |_| vec![Options::default()]);
}

#[test]
fn new_rows_give_the_whole_jobs_pairs_that_hold_one() {
    for (seed, options) in seeds(60).zip(cpu_configurations().iter().cycle()) {
        let mut job = Job::of_formulas(seed, 24);
        let (table, _, expected) = crate::results::with_new_rows(&mut job, seed);
        assert_eq!(crate::support::pairs(&job.text(), &[table], options), expected, "seed {seed}");
    }
}

#[test]
fn a_pairs_explanation_has_the_oracles_verdict_and_sum() {
    let mut sums = 0;
    for seed in seeds(100) {
        let job = Job::of_formulas(seed, 12);
        let blocker = blocker(&job.text(), &job.tables(), &Options::default()).unwrap();
        let expected = job.expected();
        assert!(!blocker.explain().unwrap().to_string().is_empty());
        for right in 1..job.rows[job.rows.len() - 1].len() * job.rows[0].len().min(1) {
            let explanation = blocker.explain_pair("1", &(right + 1).to_string()).unwrap();
            assert_eq!(
                explanation.candidate,
                expected.contains(&(0, right as u32)),
                "seed {seed}: {explanation}"
            );
            let Some(Condition::Reaches(sum, ..)) =
                job.formulas[0].conditions.first().filter(|_| job.rules.is_empty())
            else {
                continue;
            };
            let json: serde_json::Value = serde_json::from_str(&explanation.to_json()).unwrap();
            let verdict = &json["rules"][0]["predicates"][0];
            let weights =
                verdict["terms"].as_array().unwrap().iter().map(|term| term["weight"].as_f64().unwrap());
            let shown =
                [verdict["score"].as_f64().unwrap(), weights.sum()].map(|sum| (sum * 1e6).round() as i64);
            assert_eq!(shown, [sum.values(&job.rows)([0, right]); 2], "seed {seed}: {explanation}");
            sums += 1;
        }
    }
    assert!(sums > 100);
}

#[test]
fn scores_and_explanations_show_each_term_and_the_best_items() {
    let rules = format!(
        "{MODEL}person: weight >= 0\nphone: levenshtein(any(t.phones, ';'), any(s.phones, ';')) <= 1\n  and (t.zip = s.zip or not t.first != s.first)\n"
    );
    let folder = Folder::with(&[("t.csv", PEOPLE), ("r", &rules)]);
    let runs = [
        "block t.csv --rules r --scores --witness --sorted",
        "block t.csv --rules r --score weight",
        "explain t.csv --rules r --pair 1 2",
    ];
    insta::assert_snapshot!(runs.map(|run| folder.out(run)).join("\n"));
}

#[test]
fn not_binds_tighter_than_and_and_and_than_or() {
    let csv = "id,a,b\n1,x,p\n2,x,q\n3,y,p\n4,,p\n";
    assert_eq!(pairs(csv, "t.a = s.a or not t.a = s.a and t.b != s.b"), "1,2 2,3 2,4");
    assert_eq!(pairs(csv, "(t.a = s.a or t.a != s.a) and t.b = s.b"), "1,3");
    assert_eq!(pairs(csv, "not (t.a = s.a or t.a != s.a)"), "1,4 2,4 3,4");
}

#[test]
fn a_value_may_be_equal_or_blank() {
    let csv = "id,last,email\n1,Venmark,dv1@example.com\n2,Venmark,\n3,Venmark,dv2@example.com\n";
    assert_eq!(
        pairs(csv, "t.last = s.last and (t.email = s.email or missing(t.email) or missing(s.email))"),
        "1,2 2,3"
    );
}

#[test]
fn the_nearest_alias_decides() {
    let list = r#"{"id":"w1","names":["Orlo Venmarc","The Heron"]}
                  {"id":"w2","names":["Tessaly Brume"]}
                  {"id":"w3","names":["Tess Quillard","Tessaly Brume"]}"#;
    let run =
        |rule| block(&[("l.csv", "id,name\nc1,Orlo Venmark\nc2,Tessaly Brume\n"), ("r.jsonl", list)], rule);
    assert_eq!(run("levenshtein(t.name, any(s.names)) <= 2").0, "c1,w1 c2,w2 c2,w3");
    assert_eq!(run("t.name = any(s.names)").0, "c2,w2 c2,w3");
    assert!(
        ["levenshtein(t.name, s.names) <= 2", "t.name = s.names"]
            .iter()
            .all(|rule| run(rule).1.contains("any(s.names)"))
    );
}

#[test]
fn items_are_read_as_numbers_and_dates_and_a_warning_names_their_row() {
    let csv = "id,days\n1,13/03/2024;01/02/2024\n2,2024-02-02\n3,2020-01-01;soon\n";
    let (found, said) =
        block(&[("t.csv", csv)], "difference(date(any(t.days, ';')), date(any(s.days, ';'))) <= 1");
    assert!(found == "1,2" && said.contains("t.csv:4: `soon`"), "{found} {said}");
}

#[test]
fn each_side_of_an_or_has_its_own_best() {
    let files = [("l.csv", "id,a,k\n1,abc,x\n"), ("r.csv", "id,a,k\n1,abc,y\n2,abd,x\n3,add,x\n4,abd,y\n")];
    assert_eq!(
        block(&files, "t.k = s.k and best(levenshtein(t.a, s.a)) <= 1 or best(levenshtein(t.a, s.a)) <= 1").0,
        "1,1 1,2"
    );
}

#[test]
fn rules_and_columns_may_be_named_like_the_new_words() {
    let rules = "let: t.let = s.let\nor: t.or = s.or\nnot : t.not = s.not\nany: t.any = s.any\n  and not missing(t.or)\nlevels: t.else = s.else\n";
    let folder = Folder::with(&[
        ("t.csv", "id,let,or,not,any,else\n1,a,b,c,d,e\n2,a,,,,\n3,,b,,,\n4,,,c,,\n5,,,,d,\n6,,,,,e\n"),
        ("r", rules),
    ]);
    let expected = "left_id,right_id,rule\n1,2,let\n1,3,or\n1,4,not\n1,5,any\n1,6,levels\n";
    assert_eq!(folder.out("block t.csv --rules r --witness --sorted"), expected);
}

#[test]
fn a_threshold_that_every_pair_reaches_or_that_none_can_earns_a_warning() {
    let said = |threshold: &str| {
        let folder = Folder::with(&[("t.csv", PEOPLE), ("r", &format!("{MODEL}r: weight >= {threshold}"))]);
        let outcome = folder.run("block t.csv --rules r --count");
        (outcome.out.trim().to_owned(), outcome.err)
    };
    for (threshold, count, warning) in
        [("-25", "15", "holds for every pair"), ("99", "0", "never above 77"), ("20", "0", "on these rows")]
    {
        let (found, said) = said(threshold);
        assert!(found == count && said.contains(warning), "{found} {said}");
    }
    assert!(!said("0").1.contains("warning"));
}

#[test]
fn errors_point_into_the_rule() {
    let doubling = String::from_iter((1..40).map(|at| format!("let a{at} = a{0} or a{0}\n", at - 1)));
    let nested =
        String::from_iter((1..40).map(|at| format!("let f{at}(x) = concat(f{0}(x), f{0}(x))\n", at - 1)));
    let texts = [
        "let same = t.a = s.a\nr: sane",
        "let same = t.a = s.a\nlet Same = t.b = s.b\nr: same",
        "r: same\nlet same = t.a = s.a",
        "let again = again or t.a = s.a\nr: again",
        "let clean(x) = alnum(x)\nr: clean(t.a, t.b) = s.a",
        "let clean(x) = alnum(y)\nr: t.a = s.a",
        "let or = t.a = s.a\nr: t.a = s.a",
        "r: levels(t.a = s.a -> 2000000) >= 1",
        "r: levels(t.a = s.a -> 0.1234567) >= 1",
        "r: levels(t.a = s.a -> 1 + 5000 * rarity(t.a, s.a)) >= 1",
        "r: levels(else -> 1, t.a = s.a -> 2) >= 1",
        "r: levels(t.a = s.a) >= 1",
        "r: levels(t.a = s.a -> 1) <= 1",
        "r: levels(t.a = s.a -> 1)",
        "r: levels(t.a = s.a -> 1) + rarity(t.a, s.a) >= 1",
        "r: levels(best(levenshtein(t.a, s.a)) <= 1 -> 1) >= 1",
        "r: not rank(t.a, s.a) <= 1",
        "r: (t.a = s.a or t.b = s.b",
        "r: tfidf(any(t.a), s.a) >= 0.5",
        "r: phone(t.a, 'England') = s.a",
        &format!("let a0 = t.a = s.a\n{doubling}r: a39"),
        &format!("let f0(x) = x\n{nested}r: f20(t.a) = s.a"),
    ];
    let mut report = String::new();
    texts.iter().for_each(|text| writeln!(report, "{}\n", Rules::parse(text).expect_err(text)).unwrap());
    insta::assert_snapshot!(report);
}

#[test]
fn mutated_formulas_fail_cleanly_or_print_as_what_they_parse_to() {
    let fragments = [
        "(", ")", ",", "->", " or ", " not ", "let ", "any(", "-", "+", "*", "\n", "else", "missing", "f0_0",
        "best(",
    ];
    let random = &mut fastrand::Rng::with_seed(0);
    let mut valid = 0;
    for seed in seeds(150) {
        let job = Job::of_formulas(seed, 3);
        let original = Vec::from_iter(job.text().chars());
        for _ in 0..20 {
            let mut text = original.clone();
            let at = random.usize(..text.len());
            text.splice(
                at..text.len().min(at + random.usize(..4)),
                random.choice(fragments).unwrap().chars(),
            );
            let text = String::from_iter(text);
            let Ok(rules) = Rules::parse(&text) else { continue };
            assert_eq!(Rules::parse(&rules.to_string()).unwrap().to_string(), rules.to_string());
            valid += usize::from(
                blocker(&text, &job.tables(), &Options::default())
                    .and_then(|blocker| blocker.pairs())
                    .is_ok(),
            );
        }
    }
    assert!(valid > 20);
}

/// Listing the combinations of 40 terms of five levels would never end.
#[test]
fn a_sum_of_many_terms_has_few_branches_and_is_evaluated_for_few_pairs() {
    let voters = table(Shape::Voters, 3000);
    let columns = Vec::from_iter(voters.headers().iter().filter(|&name| name != "id"));
    let term = |at: usize| {
        let [x, y] = ['t', 's']
            .map(|row| format!("suffix({row}.{}, {})", columns[at % columns.len()], 30 - at / columns.len()));
        let near = |edits: usize| format!("levenshtein({x}, {y}) <= {edits} -> {}", 4 - edits);
        format!(
            "levels(missing -> 0, {x} = {y} -> 0.5 * rarity({x}, {y}), {}, {}, else -> -3)",
            near(1),
            near(2)
        )
    };
    let run = |rule: &str| {
        blocker(rule, std::slice::from_ref(&voters), &Options::default()).unwrap().count().unwrap()
    };
    let sum = Vec::from_iter((0..40).map(term)).join(" + ");
    let covered = run(&format!("r: {sum} >= 80"));
    let stats: serde_json::Value = serde_json::from_str(&covered.to_json()).unwrap();
    let branches = stats["branches"].as_array().unwrap().len();
    let sums = stats["predicates"].as_array().unwrap().last().unwrap()["comparisons"].as_u64().unwrap();
    assert!(branches < 200 && sums < 3000 * 3000 / 20, "{branches} branches, {sums} sums");
    // No index is made for what stands under `not`, so that is a scan.
    assert!(covered.pairs > 0 && covered.pairs == run(&format!("r: not not {sum} >= 80")).pairs);
}
