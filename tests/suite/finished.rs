//! `dedupe` and `link`: a finished answer, with no rules and no labels.

use std::collections::{BTreeMap, BTreeSet};

use hyperblocker::internal::Shape;
use hyperblocker::{Answer, Matching, Options, Table};

use crate::properties::seeds;
use crate::support::{Folder, generated};

type Pairs = BTreeSet<(String, String)>;

/// Generated voters, each with the number of their entity.
struct Voters {
    header: String,
    rows: Vec<(String, usize)>,
}

impl Voters {
    fn new(count: usize) -> Self {
        let folder = Folder::with(&[]);
        folder.out(&format!("generate --rows {count} -o t.csv --truth m.csv"));
        let mut firsts = BTreeMap::new();
        for (left, right) in pairs(&folder.read("m.csv")) {
            let [left, right] = [left, right].map(|id| id.parse::<usize>().unwrap());
            let first = firsts.entry(left.max(right)).or_insert(usize::MAX);
            *first = left.min(right).min(*first);
        }
        let text = folder.read("t.csv");
        let entity = |line: &str| {
            line.split(',').next().unwrap().parse().map(|id| *firsts.get(&id).unwrap_or(&id)).unwrap()
        };
        let rows = text.lines().skip(1).map(|line| (line.to_owned(), entity(line))).collect();
        Self { header: text.lines().next().unwrap().to_owned(), rows }
    }

    /// The rows for which `keep` holds, given the entity and how many of its rows came before.
    fn only(&self, mut keep: impl FnMut(usize, usize) -> bool) -> Self {
        let mut seen = BTreeMap::<usize, usize>::new();
        let mut is_kept = |entity: usize| {
            keep(entity, *seen.entry(entity).and_modify(|earlier| *earlier += 1).or_default())
        };
        Self {
            header: self.header.clone(),
            rows: self.rows.iter().filter(|row| is_kept(row.1)).cloned().collect(),
        }
    }

    fn csv(&self) -> String {
        [&self.header]
            .into_iter()
            .chain(self.rows.iter().map(|row| &row.0))
            .map(|line| format!("{line}\n"))
            .collect()
    }

    fn ids(&self) -> impl Iterator<Item = (String, usize)> + Clone {
        self.rows.iter().map(|(line, entity)| (line.split(',').next().unwrap().to_owned(), *entity))
    }

    fn matches(&self) -> Pairs {
        within(self.ids())
    }

    fn matches_in(&self, right: &Self) -> Pairs {
        let theirs = Vec::from_iter(right.ids());
        let partners = |(id, entity): (String, usize)| {
            theirs.iter().filter(move |row| row.1 == entity).map(move |row| (id.clone(), row.0.clone()))
        };
        self.ids().flat_map(partners).collect()
    }
}

/// The first two columns, where both have a value.
fn pairs(csv: &str) -> Pairs {
    let cells = csv.lines().skip(1).map(|line| Vec::from_iter(line.split(',').map(str::to_owned)));
    cells.filter(|cells| !cells[1].is_empty()).map(|cells| (cells[0].clone(), cells[1].clone())).collect()
}

/// The pairs of ids that have one label.
fn within<Label: Ord>(rows: impl Iterator<Item = (String, Label)>) -> Pairs {
    let mut clusters = BTreeMap::<Label, Vec<String>>::new();
    rows.for_each(|(id, label)| clusters.entry(label).or_default().push(id));
    let both = |ids: &Vec<String>| {
        Vec::from_iter(
            ids.iter().flat_map(|a| ids.iter().filter(move |&b| a < b).map(move |b| (a.clone(), b.clone()))),
        )
    };
    clusters.values().flat_map(both).collect()
}

fn clustered(csv: &str) -> Pairs {
    within(pairs(csv).into_iter().map(|(cluster, id)| (id, cluster)))
}

fn f1(found: &Pairs, truth: &Pairs) -> f64 {
    2.0 * found.intersection(truth).count() as f64 / (found.len() + truth.len()) as f64
}

#[test]
fn dedupe_finds_the_entities_and_its_rules_give_the_same_on_any_threads() {
    let voters = Voters::new(2500);
    let folder = Folder::with(&[("t.csv", &voters.csv())]);
    let outcome = folder.run("dedupe t.csv --clusters --save-rules r");
    let found = clustered(&outcome.out);
    assert!(f1(&found, &voters.matches()) > 0.97, "{}", folder.read("r"));
    let expected: f64 = outcome.err.split("about ").nth(1).unwrap()[..2].parse().unwrap();
    let precision = found.intersection(&voters.matches()).count() as f64 / found.len() as f64;
    assert!(
        (expected / 100.0 - precision).abs() < 0.1 && !outcome.err.contains("warning"),
        "{}",
        outcome.err
    );
    for same in [
        "dedupe t.csv --clusters --threads 3",
        "dedupe t.csv --clusters --rules r",
        "block t.csv --clusters --rules r",
    ] {
        assert_eq!(folder.out(same), outcome.out, "{same}");
    }
    assert!(folder.out("learn t.csv --goal f1 --threads 1").ends_with(&folder.read("r")));
    let entities = BTreeSet::from_iter(pairs(&outcome.out).into_iter().map(|(cluster, _)| cluster));
    assert_eq!(folder.out("dedupe t.csv").lines().count(), 1 + entities.len());
    let at = |probability: &str| {
        clustered(&folder.out(&format!("dedupe t.csv --clusters --probability {probability}")))
    };
    assert!(
        at("0.5") == found
            && at("0.999").is_subset(&found)
            && at("0.999").len() < found.len()
            && found.is_subset(&at("0.02"))
    );
}

/// The learner compares the tables once, and picks the pairs of its rules from what that gives.
#[test]
fn the_engine_gives_the_answers_pairs_for_its_rules() {
    for seed in seeds(6) {
        let mut random = fastrand::Rng::with_seed(seed);
        let csv = generated([Shape::Songs, Shape::Voters, Shape::Vehicles][seed as usize % 3], 300);
        let mut table = || {
            let mut lines = Vec::from_iter(csv.lines().skip(1).map(|line| line.split_once(',').unwrap().1));
            lines = (0..random.usize(20..500)).map(|_| lines[random.usize(..lines.len())]).collect();
            let header = csv.lines().next().unwrap().split_once(',').unwrap().1;
            Table::from_bytes(
                "t",
                format!("{header}\n{}\n", lines.join("\n")).into_bytes(),
                &Default::default(),
            )
            .unwrap()
        };
        let [left, right] = [table(), table()];
        let answer = |matching: &Matching| match seed % 2 {
            0 => Answer::dedupe(left.clone(), matching, &Options::default()).unwrap(),
            _ => Answer::link(left.clone(), right.clone(), matching, &Options::default()).unwrap(),
        };
        let learnt = answer(&Matching::default());
        let mut given = Matching::default();
        given.rules = Some(learnt.rules().clone());
        assert!(
            !learnt.pairs().is_empty() && answer(&given).pairs() == learnt.pairs(),
            "seed {seed}: {}",
            learnt.rules()
        );
    }
}

#[test]
fn a_table_with_no_duplicates_gives_none_and_one_with_few_gives_those() {
    let voters = Voters::new(4000);
    let folder = Folder::with(&[("t.csv", &voters.only(|_, earlier| earlier == 0).csv())]);
    let outcome = folder.run("dedupe t.csv --clusters");
    assert!(clustered(&outcome.out).is_empty() && outcome.err.contains("no duplicates"), "{}", outcome.err);
    // So many pairs put 1% and 10% of the rows in one.
    for mut wanted in [15, 160] {
        let some = voters.only(|_, earlier| {
            let is_second = earlier == 1 && wanted > 0;
            wanted -= i32::from(is_second);
            earlier == 0 || is_second
        });
        folder.write("t.csv", some.csv());
        let found = clustered(&folder.out("dedupe t.csv --clusters"));
        assert!(found.is_subset(&some.matches()) && f1(&found, &some.matches()) > 0.85, "{}", found.len());
    }
}

#[test]
fn link_gives_every_left_row_and_infers_how_many_partners_it_has() {
    let voters = Voters::new(3000);
    let left = voters.only(|_, earlier| earlier == 0);
    let mut right = voters.only(|_, earlier| earlier == 1);
    // The columns are paired by their values.
    right.header = (0..)
        .zip(voters.header.split(','))
        .map(|(at, name)| if at == 0 { name.to_owned() } else { format!(",c{at}") })
        .collect();
    let folder = Folder::with(&[("l.csv", &left.csv()), ("r.csv", &right.csv())]);
    let links = folder.out("link l.csv r.csv --save-rules r");
    assert!(
        links.starts_with("left_id,right_id,probability,left_")
            && links.lines().next().unwrap().contains(",right_c1,"),
        "{links}"
    );
    assert!(
        links.lines().count() == 1 + left.rows.len() && f1(&pairs(&links), &left.matches_in(&right)) > 0.98,
        "{}",
        folder.read("r")
    );
    assert_eq!(folder.out("link l.csv r.csv --rules r"), links);
    assert_eq!(pairs(&folder.out("block l.csv r.csv --rules r")), pairs(&links));

    let right = voters.only(|_, earlier| earlier > 0);
    folder.write("r.csv", right.csv());
    let links = pairs(&folder.out("link l.csv r.csv"));
    assert!(f1(&links, &left.matches_in(&right)) > 0.97);
    let linked = |links: &Pairs| BTreeSet::from_iter(links.iter().map(|link| link.0.clone())).len();
    let strict = pairs(&folder.out("link l.csv r.csv --matches one-to-one"));
    assert!(linked(&links) < links.len() && linked(&strict) == strict.len());

    folder.write("l.csv", voters.only(|entity, _| entity % 2 == 0).csv());
    folder.write("r.csv", voters.only(|entity, _| entity % 2 == 1).csv());
    let outcome = folder.run("link l.csv r.csv");
    assert!(pairs(&outcome.out).is_empty() && outcome.err.contains("nothing in common"), "{}", outcome.err);
}

#[test]
fn with_too_little_to_learn_from_it_is_cautious_and_says_so() {
    let customers = include_str!("../../rules/customers.csv");
    let tables = [
        (customers, 3),
        ("name\nAcme Ltd\nACME Ltd.\nBolt\nAcme Lumber\nCog\n", 4),
        (&format!("id,country\n{}", String::from_iter((0..40).map(|id| format!("{id},uk\n")))), 40),
        ("name,town\nOna Varra,Leeds\nOna Varra,Leeds\nOna Varra,Leeds\n", 1),
        ("id,name\n1,\n2,\n", 2),
        ("id\n1\n2\n", 2),
        ("name\nAcme\n", 1),
        ("name\n", 0),
    ];
    for (table, entities) in tables {
        let folder = Folder::with(&[("t.csv", table)]);
        let outcome = folder.run("dedupe t.csv");
        assert!(
            outcome.out.lines().count() == 1 + entities && outcome.err.contains("cautious defaults"),
            "{table}{outcome:?}"
        );
        assert_eq!(folder.run("link t.csv t.csv").status, 0, "{table}");
    }
}

#[test]
fn no_table_of_messy_cells_is_refused() {
    let cells = [
        "",
        "NA",
        "0",
        "1,5",
        "2.50",
        "2024-03-14",
        "03/04/05",
        "[1, 2]",
        "[\"a\"]",
        "+44 20 7946 0001",
        "a'b \"c\"",
        "<b>x</b>",
        "李",
        "51.5",
    ];
    let headers = ["name", "first name", "born", "lat", "lon", "weight", "near", "2", "row", "plain"];
    for seed in seeds(40) {
        let mut random = fastrand::Rng::with_seed(seed);
        let names = random.choose_multiple(headers, 1 + seed as usize % 5);
        let choices =
            Vec::from_iter(names.iter().map(|_| random.choose_multiple(cells, 1 + seed as usize % 3)));
        let rows = |random: &mut fastrand::Rng| {
            let count = random.usize(..60);
            let row = |_| Vec::from_iter(choices.iter().map(|cells| cells[random.usize(..cells.len())]));
            Table::from_rows("t", &names, Vec::from_iter((0..count).map(row))).unwrap()
        };
        let [left, right] = [rows(&mut random), rows(&mut random)];
        let answers = [
            Answer::dedupe(left.clone(), &Matching::default(), &Options::default()),
            Answer::link(left, right, &Matching::default(), &Options::default()),
        ];
        answers.iter().for_each(|answer| assert!(answer.is_ok(), "seed {seed}: {:?}", answer.as_ref().err()));
    }
}

#[test]
fn a_household_stays_apart_alone_and_among_voters() {
    let family = "id,first,last,born,email,phones\n1,Mirela,Ostwick,1981-06-02,home@ostwick.example,\n\
        2,Teodor,Ostwick,1979-10-14,home@ostwick.example,\n3,Mirela,Ostwick,,home@ostwick.example,\n\
        4,Halvard,Brennok,1952-02-27,,555 010 2233\n5,Yusra,Brennok,2009-08-30,,555 010 2233\n";
    let folder = Folder::with(&[("t.csv", family)]);
    assert_eq!(clustered(&folder.out("dedupe t.csv --clusters")), Pairs::from([("1".into(), "3".into())]));

    let mut voters = Voters::new(2000);
    let columns = Vec::from_iter(voters.header.split(','));
    let [given, born] =
        ["given", "born"].map(|name| columns.iter().position(|&column| column == name).unwrap());
    let partner = |(number, (line, _)): (usize, &(String, usize))| {
        let mut cells = Vec::from_iter(line.split(',').map(str::to_owned));
        cells[0] = format!("partner{number}");
        cells[given] = ["Qyxwjz", "Zzwqjx"][number % 2].to_owned();
        cells[born] = format!("18881{}2{}", number % 3, number % 7);
        (cells.join(","), usize::MAX - number)
    };
    let firsts = voters.only(|_, earlier| earlier == 0);
    voters.rows.extend(
        firsts
            .rows
            .iter()
            .filter(|row| !row.0.contains(",,") && !row.0.ends_with(','))
            .take(300)
            .enumerate()
            .map(partner),
    );
    voters.header += ",email";
    voters
        .rows
        .iter_mut()
        .for_each(|(line, _)| *line += &format!(",{}@example.com", line.split(',').nth(given + 1).unwrap()));
    folder.write("t.csv", voters.csv());
    let found = clustered(&folder.out("dedupe t.csv --clusters"));
    let joined = found.iter().filter(|pair| pair.1.starts_with("partner")).count();
    assert!(joined == 0 && f1(&found, &voters.matches()) > 0.95, "{joined}");
}

#[test]
fn ids_row_numbers_and_load_dates_are_left_out_and_named() {
    let mut voters = Voters::new(300);
    voters.header += ",customer,line,loaded_on,seen";
    for (at, (line, entity)) in voters.rows.iter_mut().enumerate() {
        *line += &format!(
            ",Q{}-{at},{},2024-03-{:02},2024-03-14 10:{:02}:01",
            *entity * 7919,
            1000 - at,
            1 + at % 3,
            at / 6
        );
    }
    let folder = Folder::with(&[("t.csv", &voters.csv())]);
    let said = folder.run("dedupe t.csv --save-rules r").err;
    assert!(said.contains("`customer`, `line`, which only identifies rows"), "{said}");
    assert!(said.contains("`loaded_on`, `seen`, which only says when"), "{said}");
    assert!(
        ["t.customer", "t.line", "t.loaded_on", "t.seen", "t.id"]
            .iter()
            .all(|name| !folder.read("r").contains(name))
    );
    assert!(folder.run("dedupe t.csv --on given,born").err.contains("Compared `given`, `born`."));
    assert!(!folder.run("dedupe t.csv --ignore born").err.contains("`born`"));
}

#[test]
fn labels_are_obeyed_and_a_contradiction_shows_its_chain() {
    let folder = Folder::with(&[
        ("t.csv", include_str!("../../rules/customers.csv")),
        ("labels.csv", "left_id,right_id,label\n1,2,0\n5,3,1\n1,4,?\n"),
    ]);
    assert_eq!(
        folder.out("dedupe t.csv --clusters --labels labels.csv"),
        "cluster_id,id\n1,1\n2,2\n3,3\n3,4\n3,5\n"
    );
    folder.write("both.csv", "a,b,label\n1,1,0\n3,4,1\n");
    let links = folder.out("link t.csv t.csv -e t.phone=s.phone --columns born --labels both.csv");
    assert_eq!(pairs(&links), pairs("a,b\n2,2\n3,4\n4,4\n5,5"));
    folder.write("labels.csv", "left_id,right_id,label\n1,2,1\n2,5,1\n5,1,0\n");
    assert!(
        folder
            .refusal("dedupe t.csv --labels labels.csv")
            .contains("`1` and `5` differ, and also that `1` = `2` = `5`")
    );

    folder.write("keys", "n\nq\n");
    let keys = std::fs::File::open(folder.path().join("keys")).unwrap();
    let outcome =
        crate::support::Outcome::of(folder.command("dedupe t.csv --ask --labels new.csv").stdin(keys));
    assert!(outcome.out.starts_with("name,") && outcome.err.contains("obeyed 1 answer"), "{outcome:?}");
    assert_eq!(folder.read("new.csv").lines().count(), 2);
}

#[test]
fn bad_settings_are_refused_and_the_input_is_never_overwritten() {
    let customers = include_str!("../../rules/customers.csv");
    let folder = Folder::with(&[("t.csv", customers)]);
    let refusals = [
        ("dedupe t.csv -o t.csv", "would overwrite"),
        ("dedupe t.csv --save-rules ./t.csv", "would overwrite"),
        ("dedupe t.csv --ask --labels t.csv", "elsewhere"),
        ("dedupe t.csv t.csv", "use link"),
        ("link t.csv", "use dedupe"),
        ("dedupe t.csv --on nmae", "did you mean `name`"),
        ("dedupe t.csv --ignore nmae", "did you mean `name`"),
        ("dedupe t.csv --on name=email", "two tables"),
        ("dedupe t.csv --probability 1", "between 0 and 1"),
        ("dedupe t.csv -e t.name=s.name --probability 0.9", "a sum of evidence"),
        ("dedupe t.csv -e t.name=s.name --on name", "leave out --on"),
        ("dedupe t.csv --labels absent.csv", "absent.csv"),
    ];
    for (command, remedy) in refusals {
        let said = folder.refusal(command);
        assert!(said.contains(remedy), "{command}: {said}");
    }
    assert_eq!(folder.read("t.csv"), customers);
    assert!(folder.run("dedupe t.csv").err.contains("dropped rows beside the kept ones, pass --clusters"));
}
