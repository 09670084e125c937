//! The rule format of the paper's authors: a YAML file to a rule, with columns given by position.
//! It is translated into the rule language, with the tables' own names once those are known.

use std::path::{Path, PathBuf};

use hyperblocker_kernels::measure::Scale;

use super::ast::{is_name_char, spelt};
use super::yaml::{self, Kind, Node};
use super::{check, read_text};
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::message::{listed, quoted};

const MEASURE: &str = "jaro_winkler";

#[derive(Clone, Debug)]
pub struct PositionalRule {
    file: String,
    name: String,
    /// Two columns, and a threshold unless they are to be equal.
    predicates: Vec<([Position; 2], Option<String>)>,
    /// Of the left and the right table.
    ids: Option<[Position; 2]>,
}

#[derive(Clone, Copy, Debug)]
struct Position {
    side: Side,
    position: usize,
    line: usize,
}

/// The headers of the left and the right table.
pub type Headers<'a> = [&'a [String]; 2];

pub fn is_yaml(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| ["yaml", "yml"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The rules of a folder, in the order of their names, or of one file.
pub fn read(path: &Path, notes: &mut Vec<String>) -> Result<Vec<PositionalRule>> {
    let mut rules: Vec<PositionalRule> = Vec::new();
    for path in if path.is_dir() { files(path, notes)? } else { vec![path.to_owned()] } {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut name = stem.replace(|c| !is_name_char(c) && c != '-' && c != '.', "_");
        while rules.iter().any(|rule| rule.name == name) {
            name.push('_');
        }
        let mut rule =
            PositionalRule { file: path.display().to_string(), name, predicates: Vec::new(), ids: None };
        rule.read(&yaml::parse(&rule.file, &read_text(&path, notes)?)?)?;
        let positions = |ids: [Position; 2]| ids.map(|id| id.position);
        if let Some((first, ids)) = rules.iter().find(|rule| rule.ids.is_some()).zip(rule.ids)
            && first.ids.map(positions) != Some(positions(ids))
        {
            return Err(
                rule.error(ids[0].line, format!("{} names other id columns; make them agree", first.file))
            );
        }
        rules.push(rule);
    }
    if rules.iter().flat_map(|rule| &rule.predicates).any(|(_, threshold)| threshold.is_some()) {
        notes.push(format!(
            "`Sim` is read as the standard {MEASURE} on exact values; the authors' variant of it scores differently"
        ));
    }
    Ok(rules)
}

fn files(folder: &Path, notes: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    let name = folder.display();
    let entries =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::reading(&name, " the rules", error))?;
    paths.retain(|path| !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    // So that 2.yaml precedes 10.yaml.
    paths.sort_by_key(|path| {
        (path.file_stem().and_then(|stem| stem.to_str()?.parse::<u64>().ok()), path.clone())
    });
    let (rules, others): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| is_yaml(path));
    if rules.is_empty() {
        return Err(Error::input(format!(
            "{name}: there are no .yaml rules here; name a rule file, or add some"
        )));
    }
    notes.extend(
        others
            .iter()
            .map(|path| format!("{} is not read, since its name does not end in .yaml", path.display())),
    );
    Ok(rules)
}

/// The rules in the rule language. Without headers, columns are named as under `--no-header`.
pub fn text(rules: &[PositionalRule], headers: Option<Headers>) -> Result<String> {
    let line = |rule: &PositionalRule| {
        let operand = |column: Position| {
            Ok(format!("exact({}.{})", column.side.pick('t', 's'), spelt(&rule.name_of(column, headers)?)))
        };
        let predicates = rule.predicates.iter().map(|([x, y], threshold)| {
            let (x, y): (String, String) = (operand(*x)?, operand(*y)?);
            Ok(threshold
                .as_ref()
                .map_or(format!("{x} = {y}"), |least| format!("{MEASURE}({x}, {y}) >= {least}")))
        });
        Ok(format!("{}: {}\n", rule.name, predicates.collect::<Result<Vec<_>>>()?.join(" and ")))
    };
    rules.iter().map(line).collect()
}

/// The id columns that the rules name, if any.
pub fn ids(rules: &[PositionalRule], headers: Headers) -> Result<[Option<String>; 2]> {
    let Some((rule, [left, right])) = rules.iter().find_map(|rule| Some((rule, rule.ids?))) else {
        return Ok([None, None]);
    };
    Ok([Some(rule.name_of(left, Some(headers))?), Some(rule.name_of(right, Some(headers))?)])
}

/// A list such as `[0, 1, ...]`. Its first two numbers name the tables, and the rest are its items.
struct TableList<'a> {
    line: usize,
    sides: [Side; 2],
    items: Vec<&'a str>,
}

impl PositionalRule {
    fn error(&self, line: usize, message: impl AsRef<str>) -> Error {
        yaml::error(&self.file, line, message)
    }

    fn read(&mut self, document: &Node) -> Result<()> {
        let [preconditions, consequence] = self.entries(Some(document), ["Preconditions", "Conseq"])?;
        // `Relations` only lists the tables' columns, and their headers give those already.
        let [_, equalities, similarities, thresholds] =
            self.entries(preconditions, ["Relations", "Equalities", "Sim", "Threshold"])?;
        let mut predicates: Vec<_> = self.pairs(equalities)?.into_iter().map(|pair| (pair, None)).collect();
        let (pairs, rows) = (self.pairs(similarities)?, self.rows(thresholds)?);
        let numerals: Vec<_> =
            rows.iter().flat_map(|row| row.items.iter().map(|item| (row.line, *item))).collect();
        if pairs.len() != numerals.len() {
            let line = thresholds.or(similarities).map_or(1, |node| node.line);
            let (pairs, numerals) = (pairs.len(), numerals.len());
            return Err(self
                .error(line, format!("{pairs} `Sim` pairs and {numerals} thresholds; give each pair one")));
        }
        for (pair, (line, numeral)) in pairs.into_iter().zip(numerals) {
            check::threshold(MEASURE, Scale::Similarity, numeral, false)
                .map_err(|message| self.error(line, message))?;
            predicates.push((pair, Some(numeral.to_owned())));
        }
        if predicates.is_empty() {
            return Err(self.error(document.line, "this rule has no predicate; add `Equalities` or `Sim`"));
        }
        let [option, ids] = self.entries(consequence, ["Option", "Equality"])?;
        if let Some(option) =
            option.filter(|node| !matches!(&node.kind, Kind::Scalar(text) if text == "Equality"))
        {
            return Err(self.error(option.line, "only `Option: Equality` is understood; write that"));
        }
        self.ids = match self.pairs(ids)?[..] {
            [] => None,
            [[a, b]] if a.side != b.side => Some(a.side.pick([a, b], [b, a])),
            [[first, _], ..] => {
                return Err(self.error(first.line, "name one id column of each table: [0, 1, l, r]"));
            }
        };
        self.predicates = predicates;
        Ok(())
    }

    /// The values of a map's `keys`. Any other key might be a predicate, so it is an error.
    fn entries<'a, const N: usize>(
        &self,
        map: Option<&'a Node>,
        keys: [&str; N],
    ) -> Result<[Option<&'a Node>; N]> {
        let Some(map) = map else { return Ok([None; N]) };
        let Kind::Map(entries) = &map.kind else {
            return Err(self.error(map.line, format!("expected keys among {}", listed(keys))));
        };
        if let Some((key, line, _)) = entries.iter().find(|(key, ..)| !keys.contains(&key.as_str())) {
            return Err(self.error(*line, format!("{} is not understood; use {}", quoted(key), listed(keys))));
        }
        Ok(keys.map(|key| entries.iter().find(|entry| entry.0 == key).map(|entry| &entry.2)))
    }

    /// One row, or a list of them.
    fn rows<'a>(&self, node: Option<&'a Node>) -> Result<Vec<TableList<'a>>> {
        let rows = match node.map(|node| (node, &node.kind)) {
            None => &[],
            Some((_, Kind::Scalar(text))) if ["", "~", "null"].contains(&text.as_str()) => &[],
            Some((_, Kind::List(rows))) if rows.iter().all(|row| matches!(row.kind, Kind::List(_))) => {
                &rows[..]
            }
            Some((node, _)) => std::slice::from_ref(node),
        };
        let scalar =
            |item: &'a Node| if let Kind::Scalar(text) = &item.kind { Some(text.as_str()) } else { None };
        let row = |node: &'a Node| {
            let Kind::List(items) = &node.kind else { return None };
            let items = items.iter().map(scalar).collect::<Option<Vec<_>>>()?;
            let [a @ ("0" | "1"), b @ ("0" | "1"), items @ ..] = &items[..] else { return None };
            Some(TableList {
                line: node.line,
                sides: [a, b].map(|table| if *table == "1" { Side::Right } else { Side::Left }),
                items: items.to_vec(),
            })
        };
        let wrong =
            |line| self.error(line, "expected a list that starts with the two tables, as in [0, 1, 2, 2]");
        rows.iter().map(|node| row(node).ok_or_else(|| wrong(node.line))).collect()
    }

    fn pairs(&self, node: Option<&Node>) -> Result<Vec<[Position; 2]>> {
        let mut pairs = Vec::new();
        for TableList { line, sides, items } in self.rows(node)? {
            for pair in items.chunks(2) {
                let column = |side: usize| {
                    let position = pair.get(side)?.parse::<u32>().ok()? as usize;
                    Some(Position { side: sides[side], position, line })
                };
                let wrong =
                    || self.error(line, "columns come in pairs of numbers from 0, as in [0, 1, 2, 2]");
                pairs.push(column(0).zip(column(1)).ok_or_else(wrong)?.into());
            }
        }
        Ok(pairs)
    }

    fn name_of(
        &self,
        Position { side, position, line }: Position,
        headers: Option<Headers>,
    ) -> Result<String> {
        let Some(headers) = headers else { return Ok(format!("column{}", position + 1)) };
        let headers = headers[side];
        let table = side.pick("left", "right");
        let complaint = match headers.get(position) {
            None => {
                format!("has {} columns, counted from 0; check the number and the separator", headers.len())
            }
            Some(name) if headers[..position].contains(name) || name.contains(['\n', '\r']) => {
                "has an empty name or a line break in its header there; rename that column".to_owned()
            }
            Some(name) => return Ok(name.clone()),
        };
        Err(self.error(line, format!("column {position} is used, but the {table} table {complaint}")))
    }
}
