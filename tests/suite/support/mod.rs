//! What the tests share: the configurations that must all agree, and ways to run a job.

pub mod cluster;
pub mod forced;
pub mod formulas;
pub mod messy;
pub mod operands;
pub mod oracle;
pub mod random;
mod random_formulas;
pub mod weights;

use std::path::Path;
use std::process::Command;

use forced::Forced;
use hyperblocker::internal::{Generator, Isa, Shape, Sizes, Variant};
use hyperblocker::{Backend, Blocker, Options, ReadOptions, Rules, Table};

/// Every instruction set of this machine with every kind of index, under varied other settings.
pub fn cpu_configurations() -> Vec<Options> {
    type Policy = Box<dyn Fn(&mut Options)>;
    let forced = |turn, signs, joins| {
        Box::new(move |options: &mut Options| Forced { turn, signs, joins }.apply(options))
    };
    let mut matrix: Vec<(Isa, Policy)> = Vec::new();
    for (turn, isa) in Isa::available().into_iter().enumerate() {
        matrix.push((isa, Box::new(|_| {})));
        matrix.push((isa, forced(2 * turn, true, false)));
        matrix.push((isa, forced(turn, turn == 1, true)));
        matrix.push((isa, Box::new(|options| Variant::NoIndex.apply(options))));
    }
    matrix.push((Isa::best(), forced(1, true, false)));
    matrix.push((Isa::best(), forced(0, false, false)));
    let configure = |index: usize| {
        let mut options = Options::default();
        options.backend = Backend::Cpu;
        options.threads = [None, Some(1), None, Some(3)][index % 4];
        options.partitions = [None, Some(7), Some(1), Some(64), None][index % 5];
        options.tuning.exec.isa = matrix[index].0;
        options.tuning.group_duplicates = Some(index.is_multiple_of(2));
        options.tuning.exec.by_row_from = [0, 0, usize::MAX][index % 3];
        options.tuning.sizes = (index % 4 >= 2).then_some(Sizes::TINY);
        matrix[index].1(&mut options);
        options
    };
    (0..matrix.len()).map(configure).collect()
}

/// A number in some JSON, which must be there.
#[track_caller]
pub fn number(json: &serde_json::Value) -> f64 {
    json.as_f64().expect("a number")
}

/// A table of one column, `a`.
pub fn column(cells: &[impl AsRef<str>]) -> Table {
    Table::from_rows("cells", ["a"], cells.iter().map(|cell| [cell.as_ref()])).unwrap()
}

/// A generated table, as CSV.
pub fn generated(shape: Shape, rows: usize) -> String {
    let mut csv = Vec::new();
    Generator { shape, rows, seed: 1 }.write(&mut csv).unwrap();
    String::from_utf8(csv).unwrap()
}

pub fn table(shape: Shape, rows: usize) -> Table {
    Table::from_bytes("generated", generated(shape, rows).into(), &ReadOptions::default()).unwrap()
}

pub fn blocker(rules: &str, tables: &[Table], options: &Options) -> hyperblocker::Result<Blocker> {
    Blocker::new(&Rules::parse(rules)?, tables[0].clone(), tables.get(1).cloned(), options)
}

/// The job's pairs of rows, in order and with any repeats.
pub fn pairs(rules: &str, tables: &[Table], options: &Options) -> Vec<(u32, u32)> {
    let pairs = blocker(rules, tables, options).and_then(|blocker| blocker.pairs());
    pairs
        .unwrap_or_else(|error| panic!("{error}\n{rules}"))
        .iter()
        .map(|pair| (pair.left, pair.right))
        .collect()
}

/// A folder of files to run the command in.
pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    /// The paper's Products table, its rules and its matches.
    pub fn products() -> Self {
        Self::with(&[
            ("t.csv", include_str!("../../../rules/products.csv")),
            ("r", include_str!("../../../rules/products.rules")),
            ("m.csv", include_str!("../../../rules/products-matches.csv")),
        ])
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command, with arguments that are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hyperblocker"));
        command.args(arguments.split(' ')).current_dir(self.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// The standard output of a run that must succeed.
    pub fn out(&self, arguments: &str) -> String {
        let outcome = self.run(arguments);
        assert_eq!(outcome.status, 0, "{arguments}: {}", outcome.err);
        outcome.out
    }

    /// The JSON that a run prints.
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.out(arguments)).unwrap()
    }

    /// The standard error of a run that must be refused.
    pub fn refusal(&self, arguments: &str) -> String {
        let outcome = self.run(arguments);
        assert_eq!((outcome.status, &*outcome.out), (2, ""), "{arguments}: {}", outcome.err);
        outcome.err
    }
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap_or(-1),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }
}
