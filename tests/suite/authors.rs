//! The rule format and the flags of the paper's authors.

use crate::support::Folder;

const RULE: &str = "\
Preconditions:
  Relations: [[0, 1, 2], [0, 1, 2]]
  Equalities: [[0, 1, 1, 2]]
  Sim: [[0, 1, 2, 1]]
  Threshold: [[0, 1, 0.9]]
Conseq: {Option: Equality, Equality: [0, 1, 0, 0]}
";

fn job(rule: &str) -> Folder {
    Folder::with(&[
        ("l.csv", "key|town|name\nl1|Leeds|martha\nl2|leeds|martha\nl3|York|zed\n"),
        ("r.csv", "no|name|town\nr1|marhta|Leeds\nr2|mary|Leeds\nr3|zed|Hull\n"),
        ("rules/0.yaml", rule),
        (
            "rules/1.yaml",
            "Preconditions:\n  Equalities: [[0, 1, 2, 1]]\n  Sim: [[0, 1]]\n  Threshold: [[0, 1]]\n",
        ),
    ])
}

#[test]
fn their_command_line_runs() {
    let folder = job(RULE);
    let outcome =
        folder.run("-data_l l.csv -data_r=r.csv -rule_dir rules -n_partitions 4 -sep | -o out.csv --sorted");
    assert!(outcome.err.contains("scores differently"), "{}", outcome.err);
    assert_eq!(folder.read("out.csv"), "left_id,right_id\nl1,r1\nl3,r3\n");
    assert_eq!(
        folder.out("block l.csv r.csv --rules rules/0.yaml --witness"),
        "left_id,right_id,rule\nl1,r1,0\n"
    );
}

#[test]
fn nothing_that_is_not_understood_is_dropped() {
    let changes = [
        ("Sim:", "Inequalities:"),
        ("0, 1, 0.9", "0, 1"),
        ("0.9", "90"),
        ("0, 1, 1, 2", "0, 1, 1"),
        ("0, 1, 1, 2", "0, 1, 1, 7"),
        ("0, 1, 1, 2", "0, 2, 1, 2"),
        ("Option: Equality", "Option: ML"),
        ("Sim:", "Equalities:"),
        ("]]\nConseq", "]\nConseq"),
    ];
    insta::assert_snapshot!(
        changes
            .map(|(old, new)| job(&RULE.replace(old, new)).refusal("block l.csv r.csv --rules rules -q"))
            .concat()
    );
}

#[test]
fn damaged_yaml_never_panics() {
    let (folder, fragments) = (job(RULE), ["[", "]", "{", ":", "- ", "\n", "&a ", "*a", "'", "-1", "é", ""]);
    let mut refused = 0;
    for seed in crate::properties::seeds(1000) {
        let (random, mut text) = (&mut fastrand::Rng::with_seed(seed), RULE.to_owned());
        let at = random.usize(..RULE.len() - 3);
        text.replace_range(at..at + random.usize(..4), fragments[random.usize(..fragments.len())]);
        folder.write("rules/0.yaml", &text);
        if let Err(error) = hyperblocker::Rules::read(folder.path().join("rules")) {
            assert!(error.to_string().contains("0.yaml:"), "{text}{error}");
            refused += 1;
        }
    }
    assert!(refused > 100);
}
