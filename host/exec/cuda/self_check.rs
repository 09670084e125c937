//! Checks a device against the CPU before it is trusted with a job. The driver compiles the kernels anew for
//! each kind of device, and none of that machine code was tested when they were written.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use hyperblocker_kernels::measure::Access;
use hyperblocker_kernels::measures::MEASURES;

use super::Devices;
use super::channel::Channel;
use super::gpu::Gpu;
use crate::base::error::{Error, Result};
use crate::base::ids::RowPair;
use crate::base::parallel::lock;
use crate::base::progress::Progress;
use crate::encode::Encoded;
use crate::exec::{GpuOptions, Job, Prepared, Processors, Seams, Searcher, trial};
use crate::index::AccessPath;
use crate::plan::{BranchPlanner, Choice, IndexPolicy, Planned, PlannerOptions, Target};
use crate::profile::Stated;
use crate::rules::Rules;

const ROWS: usize = 40;
/// A key alone, and a filter of each width.
const FILTERS: &str = "key: t.kind = s.kind and t.word != s.word
    one: jaccard(t.phrase, s.phrase) >= 0.6
    two: jaccard(qgrams(prefix(t.phrase, 24), 2), qgrams(prefix(s.phrase, 24), 2)) >= 0.5
    four: jaccard(qgrams(t.vector, 3), qgrams(s.vector, 3)) >= 0.2";

/// What is checked: the kernels of the measure with this index or, for `None`, those that every job uses.
pub type Subject = Option<usize>;

/// A small table would be scanned. This gives each rule a join, or signatures and filters, as a large one has.
#[derive(Debug)]
struct AsIfLarge {
    joins: bool,
}

impl IndexPolicy for AsIfLarge {
    fn choose(&self, branch: &BranchPlanner) -> Result<Choice> {
        let signed = branch.access_paths().pop().map(|access| AccessPath { sign_above: 0.0, ..access });
        branch
            .joins()
            .pop()
            .filter(|_| self.joins)
            .map_or_else(|| branch.with(signed, &branch.filters()), |join| branch.with_join(join))
    }

    fn shares_index(&self, _: f64, _: f64) -> bool {
        false
    }
}

/// Checks a device for a job, unless it has passed the same checks earlier in this process.
pub fn for_job(gpu: &Arc<Gpu>, job: &Encoded, seams: &Seams) -> Result<()> {
    static PASSED: Mutex<BTreeSet<(usize, Subject)>> = Mutex::new(BTreeSet::new());
    for subject in
        [None].into_iter().chain(job.bound.predicates.iter().map(|predicate| predicate.test.measure()))
    {
        if !lock(&PASSED).contains(&(gpu.number, subject)) {
            run(gpu, subject, seams)?;
            lock(&PASSED).insert((gpu.number, subject));
        }
    }
    Ok(())
}

/// Runs small jobs on the device and on the CPU, with a queue that overflows. Each rule is a job of its own, so that
/// none hides the pairs of another.
pub fn run(gpu: &Arc<Gpu>, subject: Subject, seams: &Seams) -> Result<()> {
    let (seams, progress) = (&Seams { start_up_factor: 0.0, ..seams.clone() }, &Progress::default());
    let (table, on_device) = (trial::table(ROWS)?, Processors::of(alone(gpu)));
    let rules = subject.map_or(FILTERS.to_owned(), |measure| trial::rules([&MEASURES[measure]]));
    // A join decides its predicate without the measure's own kernel, so such a measure is run both ways.
    let has_join = subject.is_some_and(|measure| MEASURES[measure].access.contains(&Access::CosineTiles));
    for (rule, joins) in rules
        .lines()
        .flat_map(|rule| [false].into_iter().chain(has_join.then_some(true)).map(move |joins| (rule, joins)))
    {
        let encoded = &Encoded::of_tables(
            &Rules::parse(rule)?,
            &mut [table.clone()],
            &Stated::default(),
            None,
            &mut Vec::new(),
        )?;
        let pairs = |processors: &Processors, options: &PlannerOptions| {
            let (planned, all) = (&Planned::new(encoded, options)?, Mutex::new(Vec::new()));
            let searched = &Searcher { encoded, planned, seams, progress, processors }.all()?;
            let emit = &|pairs: &[RowPair]| {
                lock(&all).extend_from_slice(pairs);
                Ok(())
            };
            processors.run(&Job {
                prepared: Prepared { encoded, planned, searched },
                partitions: None,
                seams,
                progress,
                emit,
            })?;
            let mut all = std::mem::take(&mut *lock(&all));
            all.sort_unstable();
            Ok::<_, Error>(all)
        };
        let options = PlannerOptions {
            indexes: Arc::new(AsIfLarge { joins }),
            target: Target::Devices,
            ..Default::default()
        };
        let found =
            pairs(&on_device, &options).map_err(|error| gpu.failure.get().cloned().unwrap_or(error))?;
        if found != pairs(&Processors::CPU, &PlannerOptions::default())? {
            let predicates = rule.split_once(": ").map_or(rule, |(_, predicates)| predicates);
            return Err(Error::failure(format!(
                "GPU {} gave wrong pairs in its self-check, for `{predicates}`",
                gpu.number
            )));
        }
    }
    Ok(())
}

/// Checks that the checksum is the same for the same bytes, and notices a change of one bit.
pub fn checksum(gpu: &Arc<Gpu>) -> Result<()> {
    let mut channel = Channel::new(gpu)?;
    let buffer = channel.allocate(4 << 12)?;
    let mut sum = |changed: u32| {
        channel.upload_words(buffer.all(), (0..1 << 12).map(|word| word ^ u32::from(word == changed)))?;
        channel.checksum(&buffer)
    };
    let sums = [sum(7), sum(7), sum(8)];
    channel.wait()?;
    match sums {
        [Ok(first), Ok(same), Ok(other)] if first == same && first != other => Ok(()),
        _ => Err(Error::failure(format!("GPU {} gave a wrong checksum", gpu.number))),
    }
}

fn alone(gpu: &Arc<Gpu>) -> Devices {
    let options = GpuOptions { result_pairs: 256, streams: 1, ..GpuOptions::default() };
    Devices { gpus: vec![gpu.clone()], options, may_use_cpu: false, warnings: Mutex::default() }
}
