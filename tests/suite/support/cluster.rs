//! A cluster in one thread. It reads rows and delivers messages in a random order, as a real one may.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Mutex;

use hyperblocker::internal::{Cluster, Detail, Distributed, Inbox, Output, Sizes, Sizing, Stage};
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
    /// The header, and then each pair's cells, in order.
    pub lines: Vec<Vec<String>>,
    /// The most bytes that one task was sent, and that the driver was sent at once.
    pub most_bytes: [usize; 2],
}

#[derive(Default)]
struct Data {
    messages: Vec<(usize, Vec<u8>)>,
    reports: Vec<Vec<u8>>,
    lines: Vec<Vec<String>>,
}

struct Simulated<'a> {
    tables: &'a [Cells],
    random: RefCell<fastrand::Rng>,
    most_bytes: RefCell<[usize; 2]>,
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
                let line = |at: usize| columns.iter().map(|column| column[at].to_owned()).collect();
                data.lines.extend((0..columns[0].len()).map(line));
            }
            Output::Note(note) => panic!("{note}"),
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

    fn note<'a>(&self, receiver: usize, messages: impl Iterator<Item = &'a Vec<u8>>) {
        let most = &mut self.most_bytes.borrow_mut()[receiver];
        *most = messages.map(Vec::len).sum::<usize>().max(*most);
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
        by_task.values().for_each(|messages| self.note(0, messages.iter().copied()));
        self.tasks(&stage, by_task.into_values())
    }

    fn pairs(&self, data: &Data, tasks: usize, stage: Vec<u8>, _: usize) -> Result<Data> {
        self.shuffle(&[data], tasks, stage)
    }

    fn reports(&self, data: &Data) -> Result<Vec<Vec<u8>>> {
        self.note(1, data.reports.iter());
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
    let detail = Detail { rules: names_rules, ..Detail::default() };
    let outcome = distributed_with(&Rules::parse(rules)?, tables, sizing, detail, &Options::default())?;
    assert!(outcome.lines.iter().flatten().all(|cell| !cell.is_empty()), "a pair has no rule");
    Ok(outcome)
}

/// For a cluster with memory to spare.
pub fn sizing(tasks: usize, tile_rows: usize) -> Sizing {
    Sizing { tasks: Some(tasks), cores: 1, tile_rows, task_bytes: 1 << 30, driver_bytes: 1 << 28 }
}

/// The same with options. Every stage runs with [`Sizes::TINY`].
pub fn distributed_with(
    rules: &Rules,
    tables: &[Cells],
    sizing: &Sizing,
    detail: Detail,
    options: &Options,
) -> Result<Outcome> {
    Sizes::TINY.pool(1)?.install(|| on_this_thread(rules, tables, sizing, detail, options))
}

fn on_this_thread(
    rules: &Rules,
    tables: &[Cells],
    sizing: &Sizing,
    detail: Detail,
    options: &Options,
) -> Result<Outcome> {
    let cluster = Simulated {
        tables,
        random: RefCell::new(fastrand::Rng::with_seed(0)),
        most_bytes: RefCell::default(),
    };
    let headers = tables.iter().map(|cells| Cells { rows: Vec::new(), ..cells.clone() }.table()).collect();
    let Distributed { pairs: Data { mut lines, .. }, headers, notes, shuffles, .. } =
        Distributed::new(&cluster, rules, headers, sizing, detail, options)?;
    let pair = |line: &Vec<String>| (line[0].parse().unwrap(), line[1].parse().unwrap());
    lines.sort_by_key(pair);
    let pairs = lines.iter().map(pair).collect();
    let ids = ["left_id", "right_id"].map(str::to_owned);
    lines.insert(0, ids.into_iter().chain(headers.into_iter().map(|header| header.0)).collect());
    let schemes = shuffles.iter().flat_map(|shuffle| shuffle.schemes.clone()).collect();
    Ok(Outcome {
        pairs,
        notes,
        lines,
        most_bytes: cluster.most_bytes.take(),
        shuffles: shuffles.len(),
        schemes,
        copies: shuffles[shuffles.len() - 1].copies,
    })
}
