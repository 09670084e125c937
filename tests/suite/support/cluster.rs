//! A cluster in one thread. It reads rows and delivers messages in a random order, as a real one may.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Mutex;

use hyperblocker::internal::{Cluster, Distributed, Inbox, Output, Sizes, Sizing, Stage};
use hyperblocker::{Options, Result, Rules, Table};

/// A table whose ids are its row numbers.
#[derive(Clone)]
pub struct Cells {
    headers: Vec<String>,
    rows: Vec<Vec<String>>,
}

pub struct Outcome {
    /// In order, with any repeats.
    pub pairs: Vec<(u32, u32)>,
    pub notes: Vec<String>,
    /// The shuffles of rows to subjobs; the kinds of signatures in them; and the copies of a row in the last.
    pub shuffles: usize,
    pub schemes: Vec<&'static str>,
    pub copies: f64,
}

#[derive(Default)]
struct Data {
    messages: Vec<(usize, Vec<u8>)>,
    reports: Vec<Vec<u8>>,
    pairs: Vec<(u32, u32)>,
}

struct Simulated<'a> {
    tables: &'a [Cells],
    random: RefCell<fastrand::Rng>,
}

type Emit<'a> = &'a (dyn Fn(Output) -> Result<()> + Sync);

impl Cells {
    pub fn new(headers: &[&str], rows: &[Vec<String>]) -> Self {
        Self { headers: headers.iter().map(ToString::to_string).collect(), rows: rows.to_vec() }
    }

    pub fn table(&self) -> Table {
        Table::from_rows("table", &self.headers, &self.rows).unwrap()
    }
}

fn run(stage: &[u8], work: impl FnOnce(&Stage, Emit) -> Result<()>) -> Result<Data> {
    let data = Mutex::new(Data::default());
    work(&Stage::new(stage, &Options::default())?, &|output| {
        let data = &mut *data.lock().unwrap();
        match output {
            Output::Message(task, message) => data.messages.push((task, message)),
            Output::Report(report) => data.reports.push(report),
            Output::Pairs(columns) => {
                assert!(columns.iter().flatten().all(|cell| !cell.is_empty()), "a pair has no rule");
                data.pairs.extend(
                    columns[0]
                        .iter()
                        .zip(&columns[1])
                        .map(|(a, b)| (a.parse::<u32>().unwrap(), b.parse::<u32>().unwrap())),
                );
            }
        }
        Ok(())
    })?;
    Ok(data.into_inner().unwrap())
}

impl Simulated<'_> {
    fn shuffled<T>(&self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut items = Vec::from_iter(items);
        self.random.borrow_mut().shuffle(&mut items);
        items
    }

    fn tasks<'a>(&self, stage: &[u8], mut tasks: impl Iterator<Item = Vec<&'a Vec<u8>>>) -> Result<Data> {
        run(stage, |stage, emit| {
            tasks.try_for_each(|messages| {
                let mut inbox = Inbox::default();
                self.shuffled(messages).into_iter().try_for_each(|message| inbox.add(message))?;
                stage.run(inbox, emit)
            })
        })
    }
}

impl Cluster for Simulated<'_> {
    type Data = Data;

    fn read(&self, table: usize, columns: &[usize], stage: Vec<u8>) -> Result<Data> {
        let row = |(number, cells): (usize, &Vec<String>)| {
            Vec::from_iter(
                vec![number.to_string(); 2]
                    .into_iter()
                    .chain(columns.iter().map(|&column| cells[column].clone())),
            )
        };
        let (rows, headers) = (
            self.shuffled(self.tables[table].rows.iter().enumerate().map(row)),
            (0..columns.len() + 2).map(|at| at.to_string()),
        );
        run(&stage, |stage, emit| {
            rows.chunks(9)
                .try_for_each(|rows| stage.read(&Table::from_rows("rows", headers.clone(), rows)?, emit))
        })
    }

    fn map(&self, data: &Data, stage: Vec<u8>) -> Result<Data> {
        self.tasks(
            &stage,
            self.shuffled(data.messages.iter().map(|(_, message)| message)).chunks(3).map(<[_]>::to_vec),
        )
    }

    fn shuffle(&self, data: &[&Data], tasks: usize, stage: Vec<u8>) -> Result<Data> {
        let mut by_task = BTreeMap::<usize, Vec<_>>::new();
        data.iter()
            .flat_map(|data| &data.messages)
            .for_each(|(task, message)| by_task.entry(*task).or_default().push(message));
        assert!(by_task.keys().all(|&task| task < tasks));
        self.tasks(&stage, by_task.into_values())
    }

    fn pairs(&self, data: &Data, tasks: usize, stage: Vec<u8>) -> Result<Data> {
        self.shuffle(&[data], tasks, stage)
    }

    fn reports(&self, data: &Data) -> Result<Vec<Vec<u8>>> {
        Ok(self.shuffled(data.reports.clone()))
    }

    fn keep(&self, data: &Data) -> Result<Vec<Vec<u8>>> {
        self.reports(data)
    }

    fn release(&self, _: &Data) -> Result<()> {
        Ok(())
    }
}

pub fn distributed(rules: &str, tables: &[Cells], sizing: &Sizing, names_rules: bool) -> Result<Outcome> {
    distributed_with(rules, tables, sizing, names_rules, &Options::default())
}

/// The same with options. Every stage runs with [`Sizes::TINY`].
pub fn distributed_with(
    rules: &str,
    tables: &[Cells],
    sizing: &Sizing,
    names_rules: bool,
    options: &Options,
) -> Result<Outcome> {
    Sizes::TINY.pool(1)?.install(|| on_this_thread(rules, tables, sizing, names_rules, options))
}

fn on_this_thread(
    rules: &str,
    tables: &[Cells],
    sizing: &Sizing,
    names_rules: bool,
    options: &Options,
) -> Result<Outcome> {
    let cluster = Simulated { tables, random: RefCell::new(fastrand::Rng::with_seed(0)) };
    let headers = tables.iter().map(|cells| Cells { rows: Vec::new(), ..cells.clone() }.table()).collect();
    let Distributed { pairs: Data { mut pairs, .. }, notes, shuffles, .. } =
        Distributed::new(&cluster, &Rules::parse(rules)?, headers, sizing, names_rules, options)?;
    pairs.sort_unstable();
    let schemes = shuffles.iter().flat_map(|shuffle| shuffle.schemes.clone()).collect();
    Ok(Outcome {
        pairs,
        notes,
        shuffles: shuffles.len(),
        schemes,
        copies: shuffles[shuffles.len() - 1].copies,
    })
}
