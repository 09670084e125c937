//! A program that uses the public interface of the first release. `program.txt` is what it printed then.

use std::fmt::Write;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hyperblocker::{
    Backend, Blocker, DateOrder, DecimalMark, Error, ErrorKind, Evaluation, Explanation, Format, Goal,
    GpuOptions, Learnt, Options, Output, Pair, PairExplanation, Progress, ReadOptions, Rules, Sink, Stats,
    Table, Truth,
};

struct Counter(AtomicUsize);

impl Sink for Counter {
    fn accept(&self, pairs: &[Pair]) -> hyperblocker::Result<()> {
        self.0.fetch_add(pairs.len(), Relaxed);
        Ok(())
    }
}

pub fn run(folder: &Path) -> Result<String, Box<dyn std::error::Error>> {
    let mut out = String::new();
    let rules = Rules::read(folder.join("every.rules"))?;
    writeln!(out, "{rules}{:?} {:?} {:?}", rules.names().count(), rules.columns(), rules.notes())?;

    let mut reading = ReadOptions::default();
    (reading.separator, reading.encoding, reading.sheet) = (Some(','), Some("utf-8".to_owned()), None);
    (reading.no_header, reading.skip_rows, reading.columns) = (false, Some(0), rules.columns());
    let left = Table::read(folder.join("left.parquet"), &reading)?;
    let right = Table::from_bytes("right", std::fs::read(folder.join("right.csv"))?, &reading)?;
    writeln!(out, "{:?} {} {:?}", right.headers(), left.rows(), left.notes())?;

    let (mut options, mut gpu) = (Options::default(), GpuOptions::default());
    (gpu.devices, gpu.interval, gpu.window, gpu.streams) = (Some(1), 64_u32, 8_u32, 2_usize);
    (gpu.result_pairs, gpu.memory) = (100_usize, Some(1_usize << 30));
    (options.left_id, options.right_id, options.nulls) = (Some("id".into()), None, vec!["101".into()]);
    (options.decimal_mark, options.date_order) = (Some(DecimalMark::Point), Some(DateOrder::Dmy));
    (options.backend, options.threads, options.partitions) = (Backend::Cpu, Some(2), Some(3));
    (options.gpu, options.progress) = (gpu, Progress::default());
    let mut output = Output::default();
    (output.format, output.sorted, output.witness) = (Format::Tsv, true, true);
    (output.scores, output.clusters, output.defuse_formulas) = (false, false, true);
    output.show_columns(&left, Some(&right), Some(&["born".to_owned()]))?;

    let blocker = Blocker::new(&rules, left, Some(right), &options)?;
    let some = [Pair { left: 0_u32, right: 1_u32 }, Pair { left: 4, right: 9 }];
    let mut bytes = Vec::new();
    blocker.write_pairs(&some, &output, "memory", &mut bytes)?;
    let stats: Stats = blocker.write(&output, "memory", &mut bytes)?;
    let (counter, pairs) = (Counter(0.into()), blocker.pairs()?);
    blocker.run(&counter)?;
    let counts = (stats.pairs, counter.0.into_inner(), blocker.count()?.pairs, options.progress.pairs());
    writeln!(out, "{}{counts:?} {:?}", String::from_utf8(bytes)?, blocker.notes())?;
    assert!(stats.to_json().contains("\"pairs\"") && options.progress.fraction() > 0.0);

    let ids = [blocker.left_id(pairs[0].left), blocker.right_id(pairs[0].right)];
    let pair: PairExplanation = blocker.explain_pair(&ids[0], &ids[1])?;
    writeln!(out, "{:?} {ids:?} {} {}", pairs[0], pair.candidate, pair.to_json().len())?;
    let plan: Explanation = blocker.explain()?;
    assert!([plan.to_string(), plan.to_json(), plan.to_dot()].iter().all(|text| text.contains("nearest")));

    let truth = Truth::read(folder.join("matches.csv"), &ReadOptions::default())?;
    let scores: Evaluation = blocker.evaluate(&truth)?;
    let Evaluation { pairs, matches, found, recall, precision, f1, cssr, ref missed, ref notes, .. } = scores;
    writeln!(out, "{scores}\n{:?}", (pairs, matches, found, recall, precision, f1, cssr, missed[0], notes))?;
    let truth = Truth::from_table(Table::from_rows("truth", ["l", "r"], [["1", "500"], ["4", "503"]])?)?;
    writeln!(out, "{}", blocker.evaluate(&truth)?.to_json().len())?;

    let mut goal = Goal::default();
    (goal.recall, goal.max_pairs) = (None, Some(60));
    let whole = Table::read(folder.join("right.csv"), &ReadOptions::default())?;
    let learnt = Learnt::new(whole, None, None, &goal, &options)?;
    assert!(learnt.pairs <= 60 && learnt.recall.is_none() && learnt.notes.len() < 100);
    assert_eq!(Rules::parse(&learnt.to_rule_file())?.to_string(), learnt.rules.to_string());
    assert!(learnt.to_json().contains("\"rules\"") && learnt.to_string().contains("pairs"));

    let refusal = blocker.run(&|_: &[Pair]| Err(Error::new(ErrorKind::Failure, "enough"))).err();
    options.progress.cancel();
    let errors = [refusal, blocker.pairs().err(), Rules::parse("r: t.a == s.a").err()];
    writeln!(out, "{:?}", errors.map(|error| error.map(|error| error.kind())))?;
    Ok(out)
}
