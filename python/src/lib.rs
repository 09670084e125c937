//! The native part of the Python package. It runs one [`task::Task`] at a time on threads of its own,
//! and hands the result over through Arrow's C stream interface.

mod labeller;
mod parts;
mod remote;
mod run;
mod settings;
mod spark;
mod stream;
mod task;

use std::path::PathBuf;

use hyperblocker::internal::Allocator;
use hyperblocker::{Error, ErrorKind, SplinkModel};
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

pyo3::import_exception!(hyperblocker.errors, InputError);
pyo3::import_exception!(hyperblocker.errors, RunError);

fn raised(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => InputError::new_err(error.to_string()),
        _ => RunError::new_err(error.to_string()),
    }
}

/// Parsed rules.
#[pyclass(frozen)]
struct Rules(hyperblocker::Rules);

#[pymethods]
impl Rules {
    #[staticmethod]
    fn parse(text: &str) -> PyResult<Self> {
        hyperblocker::Rules::parse(text).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn read(path: PathBuf) -> PyResult<Self> {
        hyperblocker::Rules::read(path).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn parse_each(rules: Vec<String>) -> PyResult<Self> {
        hyperblocker::Rules::parse_each(&rules).map(Self).map_err(raised)
    }

    fn scored_by(&self, measure: &str) -> PyResult<Self> {
        self.0.clone().scored_by(measure).map(Self).map_err(raised)
    }

    fn columns(&self) -> Option<Vec<String>> {
        self.0.columns()
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn cluster_note(&self) -> Option<String> {
        self.0.cluster_note()
    }
}

/// The rule file and the notes for a Splink model, which is a path or else JSON.
#[pyfunction]
fn from_splink(
    model: &Bound<PyAny>,
    is_path: bool,
    probability: f64,
    weight: Option<f64>,
) -> PyResult<(String, Vec<String>)> {
    let model = if is_path {
        SplinkModel::read(model.extract::<PathBuf>()?)
    } else {
        SplinkModel::parse(&model.extract::<String>()?)
    };
    let rules = model.and_then(|model| {
        weight.map_or_else(|| model.at_probability(probability), |weight| model.at_weight(weight))
    });
    rules.map(|rules| (rules.to_string(), rules.notes().to_vec())).map_err(raised)
}

/// Runs the command in place of Python's own program, and returns its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| hyperblocker::internal::command(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    hyperblocker::internal::spell_options(settings::as_keyword);
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Rules>()?;
    module.add_class::<labeller::Labeller>()?;
    module.add_class::<run::Run>()?;
    module.add_class::<spark::Stage>()?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(from_splink, module)?)?;
    module.add_function(wrap_pyfunction!(spark::distribute, module)?)?;
    module.add_function(wrap_pyfunction!(remote::evaluation, module)?)?;
    module.add_function(wrap_pyfunction!(remote::learn, module)?)?;
    module.add_function(wrap_pyfunction!(remote::matches, module)?)?;
    module.add_function(wrap_pyfunction!(remote::verdicts, module)?)?;
    module.add_function(wrap_pyfunction!(spark::value_order, module)?)?;
    module.add_function(wrap_pyfunction!(spark::swallowing, module)?)?;
    module.add_class::<stream::Batches>()
}
