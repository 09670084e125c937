//! The `label` command: two rows side by side, and one key for each answer.

use std::io::{BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};

use console::{Alignment, Term, measure_text_width, pad_str, style};
use hyperblocker::internal::printable;
use hyperblocker::{Error, ErrorKind, Labeller, Question, Result, Table};

use crate::cli::arguments::Label;
use crate::cli::console::Console;

const PROMPT: &str = "The same? [y]es, [n]o, [u]nsure, [b]ack to undo, [q]uit: ";
/// The lines of a long cell that are shown.
const MOST_LINES: usize = 8;

pub fn run(label: &Label, console: &Console) -> Result<()> {
    let options = label.settings.options()?;
    let inputs =
        [label.tables.files(), label.answers.iter().flat_map(|path| Table::files(path)).collect()].concat();
    check_is_apart(&label.output, &inputs)?;
    let truth = label
        .answers
        .as_ref()
        .map(|path| hyperblocker::Truth::read(path, &label.settings.reading.for_matches()))
        .transpose()?;
    let (left, right) =
        label.tables.read(&label.settings, &label.settings.reading(None, &options, []), console)?;
    let mut labeller = Labeller::new(left, right, &label.output, &options)?;
    let questions = label.questions.unwrap_or(usize::MAX);
    let noted = labeller.notes().len();
    console.notes(labeller.notes());
    match truth {
        Some(truth) => labeller.answer_from(&truth, questions),
        None => converse(&mut labeller, questions, &Term::stdout()),
    }?;
    console.notes(&labeller.notes()[noted..]);
    let [matches, others, unsure] = labeller.counts();
    console.summary(&format!(
        "{matches} matches, {others} non-matches and {unsure} unsure, in {},",
        label.output.display()
    ));
    Ok(())
}

/// Refuses a file of labels that is one of the job's inputs.
pub fn check_is_apart(labels: &Path, inputs: &[PathBuf]) -> Result<()> {
    let input = inputs.iter().find(|input| same_file::is_same_file(input, labels).unwrap_or(false));
    let message = |input: &PathBuf| {
        format!("{}: this job reads that file; write the labels elsewhere", input.display())
    };
    input.map_or(Ok(()), |input| Err(Error::new(ErrorKind::Input, message(input))))
}

pub fn converse(labeller: &mut Labeller, questions: usize, mut terminal: &Term) -> Result<()> {
    let mut answered = 0;
    let failed = |error| Error::writing("the terminal", error);
    while let Some(question) = labeller.question().filter(|_| answered < questions) {
        let ([matches, others, _], width) =
            (labeller.counts(), terminal.size_checked().map_or(100, |size| usize::from(size.1)));
        let table = side_by_side(&question, width);
        write!(terminal, "\n{table}\n{matches} matches and {others} non-matches so far. {PROMPT}")
            .map_err(failed)?;
        let key = key(terminal);
        writeln!(terminal, "{}", printable(&key.to_string())).map_err(failed)?;
        match key {
            'y' | 'n' | 'u' => labeller.answer((key != 'u').then_some(key == 'y')).map(|()| answered += 1)?,
            'b' => answered -= usize::from(labeller.undo()?),
            'q' => break,
            _ => {}
        }
    }
    Ok(())
}

/// One key from a terminal, and else the first letter of a line. The end of the input is `q`.
fn key(terminal: &Term) -> char {
    if terminal.is_term() && std::io::stdin().is_terminal() {
        return terminal.read_char().map_or('q', |key| key.to_ascii_lowercase());
    }
    match std::io::stdin().lock().lines().next() {
        Some(Ok(line)) if line.trim().eq_ignore_ascii_case("undo") => 'b',
        Some(Ok(line)) => line.trim().chars().next().unwrap_or(' ').to_ascii_lowercase(),
        _ => 'q',
    }
}

/// Columns of one name share a line. A word that the other row lacks is in colour, or else in brackets.
fn side_by_side(Question { ids, cells, .. }: &Question, width: usize) -> String {
    let bare = |word: &str| word.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase();
    let words = cells
        .each_ref()
        .map(|cells| Vec::from_iter(cells.iter().flat_map(|(_, cell)| cell.split_whitespace()).map(bare)));
    let mut names: Vec<&str> = Vec::new();
    for (name, _) in cells.iter().flatten() {
        names.extend((!names.iter().any(|known| known.eq_ignore_ascii_case(name))).then_some(&name[..]));
    }
    let name_width =
        names.iter().map(|name| measure_text_width(&printable(name))).max().unwrap_or(0).clamp(2, 20);
    let cell_width = (width.saturating_sub(name_width + 7) / 2).max(12);
    let line = |name: &str, [left, right]: [&str; 2]| {
        let name = pad_str(name, name_width, Alignment::Left, Some("…"));
        let left = pad_str(left, cell_width, Alignment::Left, None);
        format!("{name} │ {left} │ {right}").trim_end().to_owned() + "\n"
    };
    let mut table = line("id", [&printable(&ids[0]), &printable(&ids[1])]);
    for name in names {
        let [left, right] = [0, 1].map(|side| {
            let cell = cells[side]
                .iter()
                .find(|(own, _)| own.eq_ignore_ascii_case(name))
                .map_or("", |(_, cell)| cell);
            wrapped(
                cell.split_whitespace().map(|word| (printable(word), !words[1 - side].contains(&bare(word)))),
                cell_width,
            )
        });
        for at in 0..left.len().max(right.len()) {
            table += &line(
                &printable(if at == 0 { name } else { "" }),
                [&left, &right].map(|lines| lines.get(at).map_or("", String::as_str)),
            );
        }
    }
    table
}

/// Each word comes with whether it is to be marked.
fn wrapped(words: impl Iterator<Item = (String, bool)>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for (word, is_marked) in words {
        let word = console::truncate_str(&word, width - 2, "…");
        let word = match is_marked {
            true if console::colors_enabled() => style(word).yellow().bold().to_string(),
            true => format!("[{word}]"),
            false => word.into_owned(),
        };
        match lines.last_mut().filter(|line| measure_text_width(line) + measure_text_width(&word) < width) {
            Some(line) => line.extend([" ", &word]),
            None => lines.push(word),
        }
        if lines.len() > MOST_LINES {
            lines[MOST_LINES] = "…".to_owned();
            break;
        }
    }
    lines
}
