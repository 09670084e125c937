//! The joins and the searches on tables that are made to strain them: blocks of many tiles, long and
//! repetitive texts, crowded and opposed vectors, and ties.

use fastrand::Rng;
use hyperblocker::internal::{Isa, Side, Sizes};
use hyperblocker::{Backend, Options};
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;

use crate::properties::{check_all, seeds};
use crate::support::forced::Forced;
use crate::support::operands::{Derivation, HEADERS, Operand};
use crate::support::oracle::{Form, Predicate, Test};
use crate::support::random::Job;
use crate::support::{blocker, column, pairs};

/// Each of three joins on each instruction set, and then the other indexes. Every other one has tiny sizes.
fn configurations(seed: u64) -> Vec<Options> {
    let forced = Isa::available().into_iter().flat_map(|isa| [0, 1, 2].map(|turn| (isa, turn, true)));
    let configure = |(number, (isa, turn, joins)): (u64, _)| {
        let mut options = Options::default();
        options.backend = Backend::Cpu;
        options.tuning.exec.isa = isa;
        options.tuning.group_duplicates = Some(number == 1);
        options.tuning.sizes = (number + seed / 4).is_multiple_of(2).then_some(Sizes::TINY);
        Forced { turn, signs: true, joins }.apply(&mut options);
        options
    };
    (0_u64..).zip(forced.chain([(Isa::best(), seed as usize % 5, false)])).map(configure).collect()
}

/// Searches in tiles or in inverted lists, on each instruction set.
fn searches(in_tiles: bool, sizes: Option<Sizes>) -> Vec<Options> {
    let configure = |isa| {
        let mut options = Options::default();
        options.backend = Backend::Cpu;
        options.tuning.exec.isa = isa;
        options.tuning.sizes = sizes;
        Forced { turn: 0, signs: true, joins: in_tiles }.apply(&mut options);
        options
    };
    Isa::available().into_iter().map(configure).collect()
}

/// One predicate on one or two tables of about so many `rows`.
fn job(random: &mut Rng, test: Test, rows: usize, mut cell: impl FnMut(&mut Rng) -> String) -> Job {
    let is_vector = matches!(test, Test::Measure { measure, .. } if measure.input == Input::Vector);
    let derivation = if is_vector { Derivation::Vector } else { Derivation::Text };
    let x = Operand { side: Side::BOTH[random.usize(..2)], column: 0, derivation };
    let mut table = |random: &mut Rng| {
        let row = |text: String| [text].into_iter().chain(vec![String::new(); HEADERS.len() - 1]).collect();
        (0..random.usize(rows / 2..rows)).map(|_| row(cell(random))).collect()
    };
    Job {
        formulas: Vec::new(),
        rules: vec![vec![Predicate { test, x, y: Operand { side: !x.side, ..x } }]],
        rows: (0..random.usize(1..3)).map(|_| table(random)).collect(),
    }
}

fn test(name: &str, input: Input, form: Form, hundredths: u64) -> Test {
    let measure = MEASURES.iter().find(|measure| measure.name == name && measure.input == input).unwrap();
    Test::Measure {
        measure,
        hundredths,
        strict: false,
        gram: 2 * usize::from(input == Input::Weighted),
        form,
    }
}

/// Makes texts that are a few edits from one of some stems, which have up to `longest` characters.
fn near_texts(random: &mut Rng, longest: usize) -> impl FnMut(&mut Rng) -> String + use<> {
    // The last alphabet has too many characters for bytes.
    let alphabets = [
        vec!['a'; 5].into_iter().chain(['b']).collect(),
        vec!['a', 'b'],
        ('a'..='z').collect(),
        ('一'..'丐').chain('乀'..'僀').collect(),
    ];
    let alphabet: Vec<char> = random.choice(alphabets).unwrap();
    let letter = move |random: &mut Rng| alphabet[random.usize(..alphabet.len())];
    let stem = |_| (0..random.usize(1..=longest)).map(|_| letter(random)).collect();
    let stems: Vec<Vec<char>> = (0..6).map(stem).collect();
    move |random| {
        let mut text = stems[random.usize(..stems.len())].clone();
        for _ in 0..random.usize(..5) {
            let at = random.usize(..=text.len());
            let (removed, added) =
                (at..text.len().min(at + random.usize(..2)), random.bool().then(|| letter(random)));
            text.splice(removed, added);
            if at + 1 < text.len() && random.bool() {
                text.swap(at, at + 1);
            }
        }
        text.into_iter().collect()
    }
}

#[test]
fn deletion_neighbourhoods_give_each_pair_once_at_any_length() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let test = match seed % 3 {
            0 => test("levenshtein", Input::Text, Form::Threshold, 100 * random.u64(..5)),
            1 => test("damerau_levenshtein", Input::Text, Form::Threshold, 100 * random.u64(..5)),
            _ => test("edit_similarity", Input::Text, Form::Threshold, 5 * random.u64(14..=20)),
        };
        let cell = near_texts(random, [4, 12, 30, 56][seed as usize % 4]);
        job(random, test, 70, cell)
    };
    check_all(seeds(48), make, configurations);
}

#[test]
fn swaps_with_edits_between_them_are_found_among_all_short_texts() {
    let text = |number: usize| {
        let digits = std::iter::successors(Some(number), |number| (*number > 2).then(|| number / 3 - 1));
        String::from_iter(digits.map(|digit| ['a', 'b', 'c'][digit % 3]))
    };
    let texts = Vec::from_iter((0..363).map(text));
    for edits in 1..=3 {
        let all = (0..texts.len()).flat_map(|a| (a + 1..texts.len()).map(move |b| (a, b)));
        let near = all.filter(|&(a, b)| strsim::damerau_levenshtein(&texts[a], &texts[b]) <= edits);
        let rule = format!("r: damerau_levenshtein(t.a, s.a) <= {edits}");
        let near = Vec::from_iter(near.map(|(a, b)| (a as u32, b as u32)));
        for (options, join) in configurations(0)[1..].iter().zip(["deletion", "letters"]) {
            assert_eq!(pairs(&rule, &[column(&texts)], options), near);
            assert!(
                blocker(&rule, &[column(&texts)], options).unwrap().count().unwrap().to_json().contains(join)
            );
        }
    }
}

/// A small job of long or repetitive texts or of large sets, for the back ends that are slow to test.
pub fn of_long_values(seed: u64) -> Job {
    let random = &mut Rng::with_seed(seed);
    let length = [20, 130, 300][seed as usize / 4 % 3];
    let edits = random.usize(2..length / 5);
    let test = match seed % 4 {
        0 => test("damerau_levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
        1 => test("edit_similarity", Input::Text, Form::Threshold, (100 - 100 * edits / length) as u64),
        2 => test("levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
        _ => {
            let words = (0..length).map(|_| format!("w{}", random.usize(..2 * length)));
            let words = Vec::from_iter(words);
            let cell = |random: &mut Rng| words[random.usize(..length / 2)..].join(" ");
            return job(random, test("jaccard", Input::Set, Form::Threshold, 85), 12, cell);
        }
    };
    let cell = long_texts(random, length, edits);
    job(random, test, 12, cell)
}

#[test]
fn letters_in_bands_lose_no_pair_under_loose_thresholds_or_across_tiles() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let (length, rows) = [(6, 1400), (20, 60), (62, 30), (130, 16), (250, 10)][seed as usize % 5];
        let edits = random.usize(2..length / 2);
        let test = match seed % 3 {
            0 => test("levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
            1 => test("damerau_levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
            _ => test("edit_similarity", Input::Text, Form::Threshold, (100 - 100 * edits / length) as u64),
        };
        match length {
            6 => job(random, test, rows, |random| (0..6).map(|_| random.char('a'..='h')).collect()),
            _ => {
                let cell = long_texts(random, length, edits);
                job(random, test, rows, cell)
            }
        }
    };
    let letters = |seed| configurations(seed).into_iter().skip(2).step_by(3).collect();
    check_all(seeds(15), make, letters);
}

#[test]
fn tokens_in_tiles_count_what_sets_of_any_size_share() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let (words, rows) = [(5, 1200), (30, 60), (300, 20)][seed as usize % 3];
        let name = ["jaccard", "containment", "overlap", "dice", "cosine"][seed as usize % 5];
        let hundredths =
            if name == "overlap" { 100 * random.u64(2..=words as u64 / 2) } else { 5 * random.u64(4..=16) };
        let cell = |random: &mut Rng| {
            Vec::from_iter((0..random.usize(1..=words)).map(|_| format!("w{}", random.usize(..words + 12))))
                .join(" ")
        };
        job(random, test(name, Input::Set, Form::Threshold, hundredths), rows, cell)
    };
    let tokens = |seed| configurations(seed).into_iter().skip(1).step_by(3).collect();
    check_all(seeds(15), make, tokens);
}

/// Makes long texts that are up to `edits` from one stem. The edits are spread out, or all at one end, which moves the rest furthest.
fn long_texts(random: &mut Rng, length: usize, edits: usize) -> impl FnMut(&mut Rng) -> String + use<> {
    let alphabets = [vec!['a', 'b'], ('a'..='z').collect(), ('乀'..'僀').collect()];
    let alphabet: Vec<char> = random.choice(alphabets).unwrap();
    let letter = move |random: &mut Rng| alphabet[random.usize(..alphabet.len())];
    let period = if random.u8(..4) == 0 { random.usize(1..9) } else { length };
    let stem = Vec::from_iter((0..period).map(|_| letter(random))).repeat(length / period);
    move |random| {
        let mut text = stem.clone();
        let count = if random.u8(..4) == 0 { 0 } else { edits - random.usize(..=edits.min(2)) };
        let kind = random.usize(..7);
        let step = random.usize(1..14);
        for edit in 0..count {
            let spread = (edit * text.len() / count).min(text.len() - 1);
            let is_early = 2 * edit < count;
            match kind {
                0 => text[spread] = letter(random),
                1 => text.insert(spread, letter(random)),
                2 => text.insert(0, letter(random)),
                3 if is_early => drop(text.remove(0)),
                3 => text.push(letter(random)),
                4 => drop(text.remove(spread)),
                // A swap across the end of every other segment, if those are `step` long.
                _ => {
                    let end = ((2 * edit + 1) * step).min(text.len() - 1);
                    text.swap(end - 1, end);
                }
            }
        }
        text.into_iter().collect()
    }
}

#[test]
fn counted_signatures_lose_no_pair_of_long_values_on_the_threshold() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let length = [30, 90, 260][seed as usize % 3];
        let percent = random.u64(2..25);
        let edits = length * percent as usize / 100;
        let mut of_sets = |name, hundredths| {
            let Test::Measure { measure, strict, form, .. } = test(name, Input::Set, Form::Threshold, 0)
            else {
                unreachable!()
            };
            Test::Measure { measure, hundredths, strict, gram: random.usize(2..12), form }
        };
        let test = match seed % 7 {
            0 => test("levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
            1 => test("damerau_levenshtein", Input::Text, Form::Threshold, 100 * edits as u64),
            2 | 3 => test("edit_similarity", Input::Text, Form::Threshold, 100 - percent),
            4 => of_sets("jaccard", 100 - 4 * percent),
            5 => of_sets("cosine", 100 - 2 * percent),
            _ => of_sets("overlap", 100 * (length - 3 * edits) as u64),
        };
        let cell = long_texts(random, length, edits);
        job(random, test, 24, cell)
    };
    check_all(seeds(42), make, configurations);
}

#[test]
fn pieces_of_two_edit_distances_give_each_pair_once_at_any_length() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let mut edits = || test("levenshtein", Input::Text, Form::Threshold, 100 * random.u64(1..3));
        let [first, second] = [edits(), edits()];
        let cell = near_texts(random, [3, 8, 20, 40][seed as usize % 4]);
        let mut job = job(random, first, 150, cell);
        let mut cell = near_texts(random, [3, 8, 20][seed as usize % 3]);
        job.rows.iter_mut().flatten().for_each(|row| row[1] = cell(random));
        let Predicate { x, y, .. } = job.rules[0][0];
        job.rules[0].push(Predicate {
            test: second,
            x: Operand { column: 1, ..x },
            y: Operand { column: 1, ..y },
        });
        job
    };
    let with_pieces = |_| {
        let configure = |isa| {
            let mut options = Options::default();
            options.backend = Backend::Cpu;
            options.tuning.exec.isa = isa;
            Forced { turn: 0, signs: true, joins: false }.apply(&mut options);
            options
        };
        Vec::from_iter(Isa::available().into_iter().map(configure))
    };
    check_all(seeds(36), make, with_pieces);
    let words = ["abcdef", "abcdeg", "abcxef", "uvwxyz"].map(String::from);
    let rule = "r: levenshtein(t.a, s.a) <= 1 and levenshtein(suffix(t.a, 4), suffix(s.a, 4)) <= 1";
    let stats = blocker(rule, &[column(&words)], &with_pieces(0)[0]).unwrap().count().unwrap();
    assert!(stats.to_json().contains("pieces"), "{}", stats.to_json());
}

#[test]
fn jaro_winkler_in_lanes_is_exact_across_word_boundaries() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let test = test(
            "jaro_winkler",
            Input::Text,
            Form::Threshold,
            [0, 50, 70, 80, 90, 96, 100][random.usize(..7)],
        );
        let (longest, rows) = [(5, 90), (70, 60), (140, 30), (270, 16), (700, 10)][seed as usize % 5];
        let cell = near_texts(random, longest);
        job(random, test, rows, cell)
    };
    check_all(seeds(30), make, configurations);
}

#[test]
fn weighted_tokens_in_tiles_and_in_lists_give_the_oracles_pairs() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let (form, hundredths) = if random.bool() {
            (Form::Rank, 100 * random.u64(1..9))
        } else {
            (Form::Threshold, 10 * random.u64(1..=10))
        };
        let cell = near_texts(random, [6, 40][seed as usize % 2]);
        job(random, test("tfidf", Input::Weighted, form, hundredths), 160, cell)
    };
    check_all(seeds(16), make, |seed| [configurations(seed), searches(false, Some(Sizes::TINY))].concat());
}

#[test]
fn vectors_in_tiles_give_the_oracles_pairs_however_they_lie() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let dimensions = [1, 2, 7, 33, 100, 290][random.usize(..6)];
        // Spread out; crowded round one direction; in a few exact directions and their opposites; and with
        // one coordinate that dwarfs the others.
        let (centre, noise, peak) =
            [(0, 500, 1), (9000, 40, 1), (3, 0, 1), (0, 3, 3_000_000)][seed as usize % 4];
        let centres: Vec<Vec<i64>> =
            (0..3).map(|_| (0..dimensions).map(|_| random.i64(-centre..=centre)).collect()).collect();
        let cell = |random: &mut Rng| {
            let (centre, scale) =
                if noise == 0 { (&centres[random.usize(..3)], random.i64(-3..4)) } else { (&centres[0], 1) };
            let mut vector: Vec<i64> =
                centre.iter().map(|x| scale * x + random.i64(-noise..=noise)).collect();
            vector[random.usize(..dimensions)] *= peak;
            format!("{vector:?}")
        };
        let (form, hundredths) = match random.bool() {
            true => (Form::Rank, [100, 300, 1000, 9000][random.usize(..4)]),
            false => (Form::Threshold, [0, 10, 50, 99, 100][random.usize(..5)]),
        };
        job(random, test("cosine", Input::Vector, form, hundredths), 150, cell)
    };
    check_all(seeds(32), make, configurations);
}

/// Only so many candidates make long runs of common words, tallies that few postings name, and scans of many panels.
#[test]
fn a_few_rows_find_their_nearest_among_thousands() {
    let make = |seed: u64| {
        let random = &mut Rng::with_seed(seed);
        let is_text = seed.is_multiple_of(2);
        let cell = |random: &mut Rng| match is_text {
            true => {
                let word = |random: &mut Rng| format!("w{}", (2000_f64.powf(random.f64().powi(2))) as u32);
                Vec::from_iter((0..random.usize(1..7)).map(|_| word(random))).join(" ")
            }
            false => format!("{:?}", [(); 20].map(|()| random.i32(-99..100))),
        };
        let (name, input) = if is_text { ("tfidf", Input::Weighted) } else { ("cosine", Input::Vector) };
        let mut test = test(name, input, Form::Rank, 100 * random.u64(1..6));
        if let Test::Measure { gram, .. } = &mut test {
            *gram = 0;
        }
        let mut job = job(random, test, 10_000, cell);
        let mut tables = vec![job.rows[0].split_off(30), job.rows.swap_remove(0)];
        if job.rules[0][0].x.side == Side::Left {
            tables.reverse();
        }
        Job { rows: tables, ..job }
    };
    check_all(seeds(4), make, |seed| searches(!seed.is_multiple_of(2), None));
}

#[test]
fn the_planner_takes_a_join_by_its_cost() {
    let mut random = Rng::with_seed(0);
    let mut index = |rule: &str, rows: usize, length: usize| {
        let words: Vec<String> =
            (0..rows).map(|_| (0..length).map(|_| random.lowercase()).collect()).collect();
        let stats = blocker(rule, &[column(&words)], &Options::default()).unwrap().count().unwrap().to_json();
        serde_json::from_str::<serde_json::Value>(&stats).unwrap()["branches"][0]["index"].to_string()
    };
    let (jaro, edits) = ("r: jaro_winkler(t.a, s.a) >= 0.8", "r: levenshtein(t.a, s.a) <= 1");
    assert!(index(jaro, 300, 50).contains("matching in lanes"));
    assert!(!index(jaro, 3, 50).contains("matching in lanes"));
    assert!(index("r: edit_similarity(t.a, s.a) >= 0.9", 3000, 400).contains("counted segments"));
    assert!(index("r: levenshtein(t.a, s.a) <= 6", 4000, 14).contains("letters in bands"));
    assert!(
        index("r: containment(qgrams(t.a, 2), qgrams(s.a, 2)) >= 0.6", 2000, 200).contains("tokens in tiles")
    );
    assert!(!index(edits, 5000, 40).contains("deletion"));
}
