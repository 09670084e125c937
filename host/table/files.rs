//! The files of a folder or a glob, which together are one table.

use std::path::{Path, PathBuf};

use crate::base::error::{Error, Result};

/// How Hive and Spark name the folder of the rows that have no value.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";
/// A folder with one of these in it also holds files that are no longer part of its table.
const LOGS: [(&str, &str); 2] = [("_delta_log", "Delta Lake"), (".hoodie", "Hudi")];

pub struct Files {
    /// The folder that the files' names start from.
    root: PathBuf,
    /// In name order.
    pub paths: Vec<PathBuf>,
    /// Empty files, which are skipped. Spark leaves one for a task with no rows, but so does a failed export.
    pub empty: Vec<PathBuf>,
}

impl Files {
    /// `None` for a path that is neither a folder nor a glob. A file that exists is never a glob.
    pub fn find(path: &Path) -> Result<Option<Self>> {
        let name = path.display();
        let is_pattern = |path: &&Path| path.to_str().is_some_and(|text| text.contains(['*', '?', '[']));
        let (root, found) = if path.is_dir() {
            (path, vec![path.to_owned()])
        } else if is_pattern(&path) && !path.exists() {
            let bad =
                |cause: &dyn std::fmt::Display| Error::input(format!("{name}: {cause}; check the path"));
            let options = glob::MatchOptions { case_sensitive: !cfg!(windows), ..Default::default() };
            let found = glob::glob_with(&name.to_string(), options).map_err(|error| bad(&error))?;
            let found = found.collect::<Result<_, _>>().map_err(|error| bad(&error))?;
            (path.ancestors().find(|folder| !is_pattern(folder)).unwrap_or(Path::new("")), found)
        } else {
            return Ok(None);
        };
        let mut files = Self { root: root.to_owned(), paths: Vec::new(), empty: Vec::new() };
        refuse_logs(root)?;
        found.iter().try_for_each(|path| files.add(path, 0))?;
        files.paths.sort();
        files.paths.dedup();
        if files.paths.is_empty() {
            return Err(Error::input(format!(
                "{name}: this folder or glob has no files with content; check the path"
            )));
        }
        Ok(Some(files))
    }

    fn add(&mut self, path: &Path, depth: usize) -> Result<()> {
        let failed = |error| Error::reading(path.display(), "", error);
        if self.name(path).split('/').any(is_hidden) {
            return Ok(());
        }
        let metadata = path.metadata().map_err(failed)?;
        if !metadata.is_dir() {
            let list = if metadata.len() > 0 { &mut self.paths } else { &mut self.empty };
            list.push(path.to_owned());
            return Ok(());
        }
        if depth == 32 {
            return Err(failed(std::io::Error::other(
                "folders are nested too deeply, perhaps through a link",
            )));
        }
        refuse_logs(path)?;
        path.read_dir()
            .map_err(failed)?
            .try_for_each(|entry| self.add(&entry.map_err(failed)?.path(), depth + 1))
    }

    /// A file's path from the folder, with `/` between its parts on any system.
    pub fn name(&self, path: &Path) -> String {
        let plain = |path: &Path| PathBuf::from_iter(path.iter().filter(|part| *part != "."));
        let path = plain(path);
        let root = plain(&self.root);
        Vec::from_iter(path.strip_prefix(root).unwrap_or(&path).iter().map(|part| part.to_string_lossy()))
            .join("/")
    }

    /// The columns and cells that a file's `key=value` folders stand for.
    pub fn partition(&self, path: &Path) -> Vec<(String, String)> {
        let decoded =
            |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        let name = self.name(path);
        let folders = name.rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'));
        let pairs = folders.filter_map(|folder| folder.split_once('=')).filter(|(key, _)| !key.is_empty());
        pairs
            .map(|(key, value)| (decoded(key), decoded(if value == NO_VALUE { "" } else { value })))
            .collect()
    }
}

/// Whether a file or folder is one that systems and programs leave beside data.
pub fn is_hidden(name: &str) -> bool {
    const MARKERS: [&str; 9] = [
        "_SUCCESS",
        "_metadata",
        "_common_metadata",
        "_spark_metadata",
        "_temporary",
        "_committed_",
        "_started_",
        "__MACOSX",
        "~$",
    ];
    name.starts_with('.')
        || matches!(name, "Thumbs.db" | "desktop.ini")
        || MARKERS.iter().any(|marker| name.starts_with(marker))
}

fn refuse_logs(folder: &Path) -> Result<()> {
    LOGS.iter().find(|(log, _)| folder.join(log).is_dir()).map_or(Ok(()), |(_, format)| {
        Err(Error::input(format!(
            "{}: this is a {format} table, whose files may hold deleted rows; export it as Parquet",
            folder.display()
        )))
    })
}
