//! What every kind of profile is made with: a clue from each distinct value, gathered file by file.

use serde::{Deserialize, Serialize};

use super::Absorb;
use crate::base::message::quoted;
use crate::base::parallel;
use crate::derive::{Entries, TextCells};

/// A cell for a message. Of two, the lesser is kept, so the order of merging does not matter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Example {
    pub place: String,
    /// In backquotes.
    pub cell: String,
}

impl Absorb for Option<Example> {
    fn absorb(&mut self, other: Self) {
        *self = self.take().into_iter().chain(other).min();
    }
}

/// Which of a column's cells are asked for clues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asked {
    All,
    /// A number that its file stores as a number says nothing about how text is written.
    Untyped,
}

/// A profile for each file of the table. `add` is called once for each distinct value of the file that has a clue, with
/// a way to get its first cell there.
pub fn by_file<C: Send, P: Default>(
    cells: &TextCells,
    entries: Entries,
    asked: Asked,
    clue: impl Fn(&str) -> Option<C> + Sync,
    add: impl Fn(&mut P, &C, &dyn Fn() -> Example),
) -> Vec<P> {
    let files = entries.source_files();
    let mut profiles = Vec::from_iter(files.iter().map(|_| P::default()));
    let typed = if asked == Asked::Untyped { &cells.typed_rows[..] } else { &[] };
    if typed.first().is_some_and(|rows| rows.len() == cells.len()) {
        return profiles;
    }
    let found = parallel::map(cells.values.pieces(1 << 14), |(first, values, range)| {
        Vec::from_iter(range.filter_map(|at| Some((first + at, clue(values.get(at))?))))
    });
    if found.iter().all(Vec::is_empty) {
        return profiles;
    }
    // For each value, its clue and the last file that has been given it.
    let mut clues = vec![None; cells.values.len()];
    found.iter().flatten().for_each(|(value, clue)| clues[*value] = Some((clue, usize::MAX)));
    let mut typed = typed.iter().peekable();
    for (at, (file, profile)) in files.into_iter().zip(&mut profiles).enumerate() {
        for row in file.rows {
            while typed.next_if(|rows| rows.end <= row).is_some() {}
            if let Some((clue, last_file)) = &mut clues[cells.rows.of(row)]
                && typed.peek().is_none_or(|rows| row < rows.start)
                && std::mem::replace(last_file, at) != at
            {
                add(profile, clue, &|| Example { place: entries.place(row), cell: quoted(cells.get(row)) });
            }
        }
    }
    profiles
}

/// The end of a warning about one of several files.
pub fn files_like_it(count: usize) -> String {
    if count > 1 { format!(" (files like it: {count})") } else { String::new() }
}
