//! Text files as people and programs save them. Each gives the clean file's pairs, or says what is wrong.

use std::io::Write;
use std::process::Stdio;

use hyperblocker::{ErrorKind, ReadOptions, Table};

use crate::properties::seeds;
use crate::support::{Folder, Outcome};

pub const CLEAN: &str = "id,name,price,day\n\
    a,José Müller,1200.5,2021-03-14\n\
    b,josé müller,7,2020-01-02\n\
    c,Renée Côté,1200.50,1999-12-31\n\
    d,,8.25,2020-01-03\n\
    e,,,\n";
pub const RULES: &str = "name: t.name = s.name and t.name = 'josé müller'\n\
    price: number(t.price) = number(s.price) and number(t.price) = '1200.5'\n\
    day: difference(date(t.day), date(s.day)) <= 1";
pub const PAIRS: &str = "left_id,right_id,rule\na,b,name\na,c,price\nb,d,day\n";

/// The job on a file of this content.
pub fn run(content: impl AsRef<[u8]>, flags: &str) -> Outcome {
    let folder = Folder::with(&[("r", RULES)]);
    folder.write("t", content);
    folder.run(format!("block t --rules r --sorted --witness {flags}").trim_end())
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

const JSON_LINES: &str = r#"{"id": "a", "name": "Jos\u00e9 Müller", "price": 1200.5, "day": "2021-03-14"}
{"name": "josé müller", "id": "b", "price": 7, "day": "2020-01-02", "more": {"x": [1]}}

{"id": "c", "name": "Renée Côté", "price": 1.2005e3, "day": "1999-12-31"}
{"id": "d", "name": null, "price": "8.25", "day": "2020-01-03"}
{"id": "e"}"#;

fn forms() -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (marked, semicolons) = (format!("\u{feff}{CLEAN}"), CLEAN.replace(',', ";"));
    let quoted: String = CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    let (head, tail) = CLEAN.split_at(40);
    let texts = [
        ("clean", CLEAN.to_owned()),
        ("byte-order mark", marked.clone()),
        ("CRLF", CLEAN.replace('\n', "\r\n")),
        ("CR", CLEAN.replace('\n', "\r")),
        ("no last line end", CLEAN.trim_end().to_owned()),
        ("semicolons", semicolons.clone()),
        ("decimal commas", semicolons.replace('.', ",")),
        ("bars", CLEAN.replace(',', "|")),
        ("tabs", CLEAN.replace(',', "\t")),
        ("comma and space", CLEAN.replace(',', ", ")),
        ("sep line", format!("sep=;\n{semicolons}")),
        ("titles", format!("Customers, 2024\nExported on Monday,,,\n\n{CLEAN}")),
        ("blank rows", CLEAN.replace('\n', "\n\n,,,\n")),
        ("all quoted", quoted),
        ("line break in a cell", CLEAN.replace("José Müller", "\"José\r\nMüller\"")),
        ("decomposed", CLEAN.replacen('é', "e\u{301}", 1)),
        ("header's case", CLEAN.replacen("id,name", "ID, Name ", 1)),
        ("currency", CLEAN.replace("1200.50", "\"$1,200.50\"")),
        ("day first", CLEAN.replace("2021-03-14", "14/03/2021").replace("2020-01-02", "02/01/2020")),
        ("month names", CLEAN.replace("2020-01-02", "2 Jan 2020")),
        (
            "full-width digits",
            CLEAN.replace("1200.50", "１２００．５").replace("2020-01-02", "２０２０／１／２"),
        ),
        ("padded with zeros", CLEAN.replace("Côté", "Côté\0\0")),
        ("JSON Lines", JSON_LINES.to_owned()),
        (
            "Python's JSON",
            JSON_LINES.replace(r#""id": "e""#, r#""name": "\"NaN", "id": "e", "price": NaN, "x": -Infinity"#),
        ),
        ("JSON array", format!("[{}]", JSON_LINES.replace("\n\n", "\n").replace('\n', ",\n"))),
    ];
    let bytes = [
        ("UTF-16 LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16, unmarked", utf16(CLEAN, u16::to_le_bytes)),
        ("windows-1252", encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()),
        ("gzip", gzip(CLEAN)),
        ("gzip in two members", [gzip(head), gzip(tail)].concat()),
        ("zstd", zstd::encode_all(JSON_LINES.as_bytes(), 1).unwrap()),
    ];
    texts.into_iter().map(|(name, text)| (name, text.into())).chain(bytes).collect()
}

#[test]
fn every_form_gives_the_clean_files_pairs() {
    for (name, content) in forms() {
        let outcome = run(content, "");
        assert_eq!(outcome.out, PAIRS, "{name}: {}", outcome.err);
        assert!(name != "windows-1252" || outcome.err.contains("--encoding"), "{}", outcome.err);
    }
}

#[test]
fn flags_settle_what_a_file_leaves_open() {
    let open = CLEAN.replace("2021-03-14", "03/04/2021").replace("2020-01-02", "01/02/2020");
    assert!(run(&open, "").err.contains("--date-order"));
    assert_eq!(run(&open, "--date-order mdy").out, PAIRS);
    assert_eq!(run(CLEAN.replace(',', "~"), "--separator ~").out, PAIRS);
    assert_eq!(run(encoding_rs::MACINTOSH.encode(CLEAN).0, "--encoding macintosh").out, PAIRS);
    assert_eq!(run(format!("id,name,price,day\n\"\n{CLEAN}"), "--skip-rows 2").out, PAIRS);
    let folder = Folder::with(&[("t.csv", "k,x\nl,x\n"), ("r", "r: t.column2 = s.column2")]);
    assert_eq!(folder.out("block t.csv --rules r --no-header --id column1"), "left_id,right_id\nk,l\n");
    assert!(folder.refusal("block t.csv --rules r").contains("--no-header"));
}

#[test]
fn a_table_comes_from_standard_input_and_matches_in_any_form() {
    let folder = Folder::with(&[("r", RULES), ("t.csv", CLEAN)]);
    folder.write("m", gzip("\u{feff}left;right\r\nb;a\r\nd;e\r\n"));
    let mut command = folder.command("block - --rules r --sorted --witness");
    let stdin = Stdio::from(std::fs::File::open(folder.path().join("t.csv")).unwrap());
    assert_eq!(Outcome::of(command.stdin(stdin)).out, PAIRS);
    assert_eq!(folder.json("eval t.csv --rules r --truth m --json")["recall"], 0.5);
}

#[test]
fn broken_files_are_refused_with_file_line_and_remedy() {
    let long: String = (0..9000).map(|row| format!("{row},x,1,\n")).collect();
    let archive = gzip(&format!("{CLEAN}{long}"));
    let zstd = zstd::encode_all(CLEAN.as_bytes(), 1).unwrap();
    let broken: [Vec<u8>; 10] = [
        CLEAN.replace("Renée", "\"Renée").into(),
        CLEAN.replace("Renée Côté", "Côté, Renée").into(),
        CLEAN.replacen("day", "name", 1).into(),
        archive[..archive.len() - 4].into(),
        zstd[..zstd.len() - 9].into(),
        Vec::new(),
        JSON_LINES[..100].into(),
        JSON_LINES.replace("\"more\"", "\"name\"").into(),
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0".into(),
        format!("{CLEAN}f,{},1,\n", "x".repeat(17 << 20)).into(),
    ];
    let refusal = |content| {
        let outcome = run(content, "");
        assert_eq!((outcome.status, &*outcome.out), (2, ""), "{}", outcome.err);
        outcome.err
    };
    insta::assert_snapshot!(broken.map(refusal).concat());
}

#[test]
fn whatever_the_csv_crate_writes_is_read_back() {
    let fragments = ["a", "bc", " ", ",", ";", "\t", "\"", "\n", "\r\n", "é", "中", "'", "\\", "#"];
    for seed in seeds(60) {
        let random = &mut fastrand::Rng::with_seed(seed);
        // Some files are large enough for threads to share.
        let (rows, separator) = (if seed % 20 == 0 { 60_000 } else { 30 }, b",;\t|"[random.usize(..4)]);
        let mut writer = csv::WriterBuilder::new()
            .delimiter(separator)
            .terminator(if random.bool() { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') })
            .from_writer(Vec::new());
        let mut cell = || {
            (0..random.usize(..12)).map(|_| fragments[random.usize(..fragments.len())]).collect::<String>()
        };
        let written: Vec<[String; 3]> = (0..rows).map(|row| [row.to_string(), cell(), cell()]).collect();
        writer.write_record(["id", "a", "b"]).unwrap();
        written.iter().for_each(|row| writer.write_record(row).unwrap());
        let table = Table::from_bytes("t", writer.into_inner().unwrap(), &ReadOptions::default()).unwrap();
        assert!(
            cells(table) == cells(Table::from_rows("t", ["id", "a", "b"], &written).unwrap()),
            "seed {seed}"
        );
    }
}

/// Every cell of a table with a column `id`, as JSON Lines.
pub fn cells(table: Table) -> String {
    let (mut output, mut bytes) = (hyperblocker::Output::default(), Vec::new());
    (output.clusters, output.format) = (true, hyperblocker::Format::JsonLines);
    output.show_columns(&table, None, None).unwrap();
    let blocker = crate::support::blocker("r: t.id = s.id", &[table], &Default::default()).unwrap();
    blocker.write(&output, "memory", &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// Damages a file at random, and requires each result to be a job or an error about its input.
pub fn fuzz(original: &[u8], rounds: u64) {
    let fragments: [&[u8]; 12] =
        [b"\"", b"\n", b"\r", b",", b";", b"\0", b"\xff", b"\xc3", b"{", b"\\u", b"e999", b"-"];
    for seed in seeds(rounds) {
        let (random, mut bytes) = (&mut fastrand::Rng::with_seed(seed), original.to_vec());
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..=bytes.len());
            match random.usize(..8) {
                0 => bytes.truncate(at),
                1..4 if at < bytes.len() => bytes[at] = random.u8(..),
                _ => {
                    let fragment = fragments[random.usize(..fragments.len())].iter().copied();
                    bytes.splice(at..bytes.len().min(at + random.usize(..3)), fragment);
                }
            }
        }
        let job = Table::from_bytes("t", bytes, &ReadOptions::default())
            .and_then(|table| crate::support::blocker(RULES, &[table], &Default::default())?.pairs());
        if let Err(error) = job {
            let is_placed = ["t:", "t,", "rules:"].iter().any(|start| error.to_string().starts_with(start));
            assert!(error.kind() == ErrorKind::Input && is_placed, "seed {seed}: {error}");
        }
    }
}

#[test]
fn damaged_text_never_panics() {
    forms().iter().for_each(|(_, content)| fuzz(content, 150));
}
