//! Tables in and out, by Arrow's PyCapsule interface.

use std::ffi::CStr;
use std::path::PathBuf;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator};
use hyperblocker::{ReadOptions, Result, Table};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::InputError;

const CAPSULE: &CStr = c"arrow_array_stream";

/// A table that has not been read yet.
pub enum Source {
    Path(PathBuf),
    Stream(RecordBatchStreamReader),
}

impl Source {
    pub fn new(table: &Bound<PyAny>) -> PyResult<Self> {
        if !table.hasattr("__arrow_c_stream__")? {
            return table.extract().map(Self::Path);
        }
        let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
        let pointer = capsule.pointer_checked(Some(CAPSULE))?;
        // SAFETY: a capsule of this name holds a stream, which this moves out and marks as released.
        let reader = unsafe { RecordBatchStreamReader::from_raw(pointer.cast().as_ptr()) };
        reader.map(Self::Stream).map_err(|error| {
            InputError::new_err(format!("the table cannot be read ({error}); cast its columns to text"))
        })
    }

    /// `name` stands for a stream in messages.
    pub fn read(self, name: &str, options: &ReadOptions) -> Result<Table> {
        match self {
            Self::Path(path) => Table::read(path, options),
            Self::Stream(reader) => Table::from_arrow(name, reader, options),
        }
    }
}

/// One or more record batches.
#[pyclass(frozen)]
pub struct Batches(pub Vec<RecordBatch>);

#[pymethods]
impl Batches {
    /// The interface lets a producer ignore the schema that is asked for.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let reader = RecordBatchIterator::new(self.0.clone().into_iter().map(Ok), self.0[0].schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), CAPSULE)
    }
}
