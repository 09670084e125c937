//! The `block` command.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use hyperblocker::internal::counted;
use hyperblocker::{Blocker, Error, ErrorKind, Format, Output, Result, Stats};

use crate::cli::arguments::Block;
use crate::cli::console::Console;
use crate::cli::destination::Destination;

pub fn run(block: &Block, console: &Console) -> Result<()> {
    let Block { job, shaping, settings, .. } = block;
    let mut output = output(block, console)?;
    let mut options = settings.options()?;
    let resolution = shaping.resolution(&output, settings)?;
    let rules = shaping.rules(job)?;
    let inputs = shaping.inputs(job, settings, &rules);
    let mut taken = Vec::from_iter(inputs.iter().map(PathBuf::as_path));
    let mut destination = Destination::open(block.output.as_deref(), &taken)?;
    taken.extend(block.output.as_deref());
    let mut ids_file = Destination::open_if(block.ids.as_deref(), &taken)?;
    taken.extend(block.ids.as_deref());
    let stats_file = Destination::open_if(block.stats.as_deref(), &taken)?;
    if output.dedupe && shaping.earlier.files().is_empty() {
        // A deduplicated table needs no ids, and duplicate rows may well share one.
        options.left_id_columns.get_or_insert_default();
        options.right_id_columns.get_or_insert_default();
    }

    console.notes(rules.notes());
    let shows_all = block.columns.is_empty() && (output.dedupe || output.format.is_ditto());
    let shown = if shows_all { None } else { Some(&block.columns[..]) };
    let mut reading = shaping.reading(&rules, settings, &options, shown.unwrap_or(&["*".to_owned()]));
    reading.keep_types = output.dedupe && matches!(output.format, Format::JsonLines | Format::Parquet);
    let tables = shaping.tables(job, settings, &reading, console)?;
    output.show_columns(&tables.0, tables.1.as_ref(), shown)?;
    shaping.apply(&mut output, &resolution, &tables, &options)?;
    let blocker = Blocker::new(&rules, tables.0, tables.1, &options)?;
    console.notes(blocker.notes());

    let name = destination.name.clone();
    let mut run = || match &mut ids_file {
        Some(ids) => blocker.write_with_ids(&output, (&name, &mut destination), (&ids.name.clone(), ids)),
        None if block.count && output.changes_pairs() => blocker.write(&output, &name, std::io::sink()),
        None if block.count => blocker.count(),
        None => blocker.write(&output, &name, &mut destination),
    };
    let to_terminal = block.output.is_none() && !block.count && std::io::stdout().is_terminal();
    let stats = if to_terminal { run() } else { console.watch(&options.progress, run) }?;
    console.notes(&stats.notes);
    Destination::all([
        Some(if block.count { destination.finish_with(stats.pairs) } else { destination.finish() }),
        ids_file.map(Destination::finish),
        stats_file.map(|file| file.finish_with(stats.to_json())),
    ])?;
    // The process is about to end, which frees this memory faster than dropping it would.
    std::mem::forget((blocker, output));
    let written = if block.output.is_some() { format!(", written to {name},") } else { String::new() };
    console.summary(&format!("{}{written}", summary(&stats)));
    Ok(())
}

fn summary(stats: &Stats) -> String {
    let clusters = stats.clusters.zip(stats.largest_cluster);
    let clusters = clusters.map(|(count, largest)| {
        format!(" and {} (the largest has {})", counted(count, "cluster"), counted(largest, "row"))
    });
    counted(stats.pairs, "pair") + &clusters.unwrap_or_default()
}

fn output(block: &Block, console: &Console) -> Result<Output> {
    let mut output = block.shaping.output.clone();
    let path = block.output.as_deref();
    output.format = block.format.map_or_else(|| format_of(path), Ok)?;
    if block.count && output.format == Format::Xlsx {
        return Err(Error::new(
            ErrorKind::Input,
            "--count writes a number, and not a workbook; leave out one of the two",
        ));
    }
    // Ditto's scripts tell lines from JSON by the name of the file.
    match path.map(|path| path.to_string_lossy().ends_with(".txt")).filter(|_| output.format.is_ditto()) {
        Some(true) => output.format = Format::DittoText,
        Some(false) => console.notes(&["Ditto's own scripts need a name that ends in .txt, such as pairs.ditto.txt; --ids FILE lists each line's ids".to_owned()]),
        None => {}
    }
    Ok(output)
}

pub fn format_of(path: Option<&Path>) -> Result<Format> {
    let name = path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_lowercase();
    Ok(match name.rsplit_once('.').map_or("", |(_, extension)| extension) {
        "tsv" | "tab" => Format::Tsv,
        "jsonl" | "ndjson" => Format::JsonLines,
        "parquet" | "pq" => Format::Parquet,
        "xlsx" => Format::Xlsx,
        "ditto" => Format::Ditto,
        "txt" if name.ends_with(".ditto.txt") => Format::DittoText,
        other @ ("json" | "xls" | "gz" | "zst" | "zip" | "arrow" | "feather") => {
            let message = format!(
                "`.{other}` files are not written; use .csv, .tsv, .jsonl, .parquet, .xlsx or .ditto.txt, or state --format"
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        _ => Format::Csv,
    })
}
