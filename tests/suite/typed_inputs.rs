//! Parquet, Arrow and workbooks: a typed column gives the pairs of its CSV form.

use std::sync::Arc;

use arrow_array::types::{Float32Type, Int8Type};
use arrow_array::*;
use hyperblocker::{ReadOptions, Table};
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::support::Folder;
use crate::text_inputs::{PAIRS, cells, fuzz, run};

const NAMES: [Option<&str>; 5] = [Some("José Müller"), Some("josé müller"), Some("Renée Côté"), None, None];
const PRICES: [f64; 5] = [1200.5, 7.0, 1200.5, 8.25, f64::NAN];

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn clean() -> RecordBatch {
    batch([
        ("id", Arc::new(StringViewArray::from(vec!["a", "b", "c", "d", "e"]))),
        ("name", Arc::new(NAMES.into_iter().collect::<DictionaryArray<Int8Type>>())),
        ("price", Arc::new(Float64Array::from(PRICES.to_vec()))),
        ("day", Arc::new(Date32Array::from(vec![Some(18700), Some(18263), Some(10956), Some(18264), None]))),
    ])
}

fn parquet(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    let step = batch.num_rows().div_ceil(5);
    for row in (0..batch.num_rows()).step_by(step) {
        writer
            .write(&batch.slice(row, step.min(batch.num_rows() - row)))
            .and_then(|()| writer.flush())
            .unwrap();
    }
    writer.into_inner().unwrap()
}

fn workbook() -> Vec<u8> {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "Read me first").unwrap();
    let sheet = workbook.add_worksheet().set_name("People").unwrap();
    sheet.write(0, 1, "Customers").unwrap().write_row(2, 1, ["id", "name", "price", "day"]).unwrap();
    sheet.write_column(3, 1, ["a", "b", "c", "d", "e"]).unwrap().write_column(3, 2, NAMES).unwrap();
    sheet.write_column(3, 3, PRICES[..4].to_vec()).unwrap();
    for (row, day) in (3..).zip(["2021-03-14", "2020-01-02", "1999-12-31", "2020-01-03"]) {
        let day = ExcelDateTime::parse_from_str(day).unwrap();
        sheet.write_with_format(row, 4, day, &Format::new().set_num_format("mm/dd/yy")).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

fn forms() -> [Vec<u8>; 4] {
    let batch = clean();
    let mut file = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    file.write(&batch).and(stream.write(&batch)).unwrap();
    [parquet(&batch), file.into_inner().unwrap(), workbook(), stream.into_inner().unwrap()]
}

#[test]
fn every_form_gives_the_clean_files_pairs() {
    for form in forms() {
        let outcome = run(form, "");
        assert_eq!(outcome.out, PAIRS, "{}", outcome.err);
    }
    assert_eq!(run(workbook(), "--sheet people").out, PAIRS);
    assert!(run(workbook(), "--sheet Staff").err.contains("pass one of `Sheet1`, `People` to --sheet"));
}

#[test]
fn typed_values_are_spelt_as_in_csv() {
    let typed = batch([
        ("id", Arc::new(Int64Array::from(vec![9_007_199_254_740_993]))),
        ("single", Arc::new(Float32Array::from(vec![0.1]))),
        ("money", Arc::new(Decimal128Array::from(vec![120_050]).with_precision_and_scale(9, 2).unwrap())),
        ("flag", Arc::new(BooleanArray::from(vec![true]))),
        ("moment", Arc::new(TimestampMillisecondArray::from(vec![86_400_000 + 3_600_000]))),
        ("bytes", Arc::new(BinaryArray::from(vec!["é".as_bytes()]))),
    ]);
    let csv = "id,single,money,flag,moment,bytes\n9007199254740993,0.1,1200.50,true,1970-01-02 01:00:00,é\n";
    let read = |bytes| cells(Table::from_bytes("t", bytes, &ReadOptions::default()).unwrap());
    assert_eq!(read(parquet(&typed)), read(csv.into()));
}

#[test]
fn lists_are_vectors() {
    let vectors = [Some([1.0, 0.0]), Some([3e-9, 4e-9]), None, Some([-1.0, 0.0])];
    let lists = ListArray::from_iter_primitive::<Float32Type, _, _>(
        vectors.map(|vector| vector.map(|all| all.map(Some))),
    );
    let folder = Folder::with(&[("r", "r: cosine(vector(t.e), vector(s.e)) >= 0.6")]);
    folder.write("t", parquet(&batch([("e", Arc::new(lists))])));
    assert_eq!(folder.out("block t --rules r"), "left_id,right_id\n1,2\n");
}

#[test]
fn a_parquet_result_holds_what_the_csv_one_does() {
    let folder = Folder::products();
    let written = |name: &str| {
        folder.out(&format!("block t.csv --rules r --sorted --witness --columns pname -o {name}"));
        folder.write("all", "r: t.left_id != s.left_id");
        folder.out(&format!("block {name} --rules all --clusters --columns left_id,right_id,rule,left_pname"))
    };
    assert_eq!(written("out.parquet"), written("out.csv"));
    assert!(std::fs::read(folder.path().join("out.parquet")).unwrap().starts_with(b"PAR1"));
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    for form in &forms()[..3] {
        let outcome = run(&form[..form.len() * 3 / 4], "");
        assert!(outcome.status == 2 && outcome.err.contains("again"), "{outcome:?}");
    }
}

#[test]
fn damaged_files_never_panic() {
    forms().iter().for_each(|form| fuzz(form, 150));
}

/// A random column of some type, in which cells repeat and some are missing.
fn random_column(random: &mut fastrand::Rng, kind: usize) -> ArrayRef {
    let cells: Vec<Option<i32>> =
        (0..40).map(|_| (random.usize(..8) > 0).then(|| random.i32(-6..6))).collect();
    let cells = || cells.iter().copied();
    let mut vector = |cell: i32| [cell as f32 / 7.0, random.f32() / 50.0, (cell % 3) as f32].map(Some);
    match kind {
        0 => Arc::new(cells().collect::<Int32Array>()),
        1 => Arc::new(cells().map(|cell| cell.map(|cell| cell as f32 / 5.0)).collect::<Float32Array>()),
        2 => Arc::new(cells().collect::<Date32Array>()),
        3 => Arc::new(
            cells()
                .map(|cell| cell.map(|cell| i64::from(cell) * 40_000_123))
                .collect::<TimestampMillisecondArray>(),
        ),
        4 => Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(
            cells().map(|cell| cell.map(&mut vector)),
        )),
        _ => Arc::new(cells().map(|cell| cell.map(|cell| cell.to_string())).collect::<StringArray>()),
    }
}

/// A table of each cell's text.
fn as_text(table: &Table) -> Table {
    let rows: Vec<serde_json::Value> =
        cells(table.clone()).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let rows = rows.iter().map(|row| ["id", "a"].map(|name| row[name].as_str().unwrap()));
    Table::from_rows("t", ["id", "a"], rows).unwrap()
}

#[test]
fn typed_cells_give_the_pairs_and_the_warnings_of_their_text() {
    let rules = [
        "t.a = s.a",
        "exact(t.a) != exact(s.a)",
        "t.a = s.a and t.a = '3'",
        "number(t.a) = number(s.a)",
        "difference(number(t.a), number(s.a)) <= 1",
        "date(t.a) = date(s.a)",
        "difference(date(t.a), date(s.a)) <= 2",
        "levenshtein(t.a, s.a) <= 1",
        "t.a = s.a and jaccard(t.a, s.a) >= 1",
        "missing(vector(t.a))",
        "cosine(vector(t.a), vector(s.a)) >= 0.999",
    ];
    let mut with_pairs = [0; 11];
    for seed in crate::properties::seeds(72) {
        let (random, mut options) = (&mut fastrand::Rng::with_seed(seed), hyperblocker::Options::default());
        options.nulls = [&[][..], &["NA"], &["-2", "1970-01-03"]][random.usize(..3)]
            .iter()
            .map(|&null| null.to_owned())
            .collect();
        let kinds = [seed as usize % 6, seed as usize / 6 % 6];
        let table = |&kind: &usize| {
            let ids: ArrayRef = Arc::new((0..40).rev().collect::<Int64Array>());
            let batch = batch([("id", ids), ("a", random_column(random, kind))]);
            Table::from_bytes("t", parquet(&batch), &ReadOptions::default()).unwrap()
        };
        let typed: Vec<Table> = kinds[..if seed % 72 < 12 { 1 } else { 2 }].iter().map(table).collect();
        let texts: Vec<Table> = typed.iter().map(as_text).collect();
        for (rule, with_pairs) in rules.iter().zip(&mut with_pairs) {
            let [typed, text] = [&typed, &texts].map(|tables| {
                let job = crate::support::blocker(&format!("r: {rule}"), tables, &options).unwrap();
                let explained = job.explain_pair("0", "1").unwrap().to_string();
                // Only a file with types says that its cells are lists.
                let notes = job.notes().iter().filter(|note| !note.contains("holds lists"));
                (job.pairs().unwrap(), Vec::from_iter(notes.cloned()), explained)
            });
            assert_eq!(typed, text, "seed {seed}: {rule}");
            *with_pairs += usize::from(!text.0.is_empty());
        }
    }
    assert!(with_pairs.iter().all(|&jobs| jobs >= 3), "{with_pairs:?}");
}
