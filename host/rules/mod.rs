//! The rule language. This stage knows nothing of tables: column names are checked by `bind`.

mod advice;
pub mod ast;
mod check;
mod choices;
mod conditions;
mod cursor;
mod display;
mod names;
mod operands;
mod parse;
mod positional;
mod source;
mod sums;
mod syntax;
mod yaml;

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

pub use advice::RAREST;
pub use display::decimal;
pub use names::RESERVED;
pub use source::Source;

use crate::base::error::{Error, Result};
use crate::base::ids::RuleId;
use crate::base::{charset, limits};

const MOST_WARNINGS: usize = 20;

/// A list of named rules. A pair is a candidate when any of them holds.
#[derive(Clone, Debug)]
pub struct Rules {
    pub(crate) source: Source,
    pub(crate) list: Vec<ast::Rule>,
    /// See [`Self::scored_by`].
    pub(crate) score: Option<ast::Predicate>,
    /// What `list` was translated from, if its columns are known only by position.
    positional: Vec<positional::PositionalRule>,
    notes: Vec<String>,
}

impl Rules {
    /// The comment by which a learnt rule file says what it is for.
    pub(crate) const CANDIDATES_ONLY: &str =
        "# These rules find candidates for a matcher, and do not decide matches.";

    pub(crate) const DECIDING: &str = "# These rules decide matches.";

    /// The warning for making clusters of these rules' pairs, if they were learnt to find candidates.
    #[doc(hidden)]
    pub fn cluster_note(&self) -> Option<String> {
        let note = "these rules were learnt to find candidates, but clustering treats every pair as a true match; tighten them, or pass their pairs to a matcher";
        self.source.text.lines().any(|line| line == Self::CANDIDATES_ONLY).then(|| note.to_owned())
    }

    /// Parses the text of a rule file. The paths of its look-up tables start from the working directory.
    #[doc = example!(r#"let rules = Rules::parse("phone: digits(t.phone) = digits(s.phone)")?;"#)]
    /// # Errors
    /// If the text is not valid. The message shows the line, and [`Error::span`] gives the place.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_named("rules", text)
    }

    /// Parses one rule from each text. One that has no name is called `rule1`, `rule2` and so on, by its place.
    /// A text that starts with `let` defines a name for those after it.
    #[doc = example!(r#"let rules = Rules::parse_each(&["t.name = s.name", "t.city = s.city"])?;"#)]
    /// # Errors
    /// As [`Self::parse`], and if a text does not hold exactly one rule.
    pub fn parse_each(rules: &[impl AsRef<str>]) -> Result<Self> {
        let mut place = 0;
        let line = |text: &str| {
            place += usize::from(!parse::is_definition(text));
            match parse::is_named(text) || parse::is_definition(text) {
                true => format!("{}\n", text.trim()),
                false => format!("rule{place}: {}\n", text.trim().replace('\n', "\n ")),
            }
        };
        Self::parse(&rules.iter().map(AsRef::as_ref).map(line).collect::<String>())
    }

    /// The rules with a measure or a sum that orders their pairs from best to worst, such as `jaro_winkler(t.name, s.name)`.
    /// It may use the names that the rules define. [`Output`](crate::Output) says what the order decides.
    #[doc = example!(r#"let rules = rules.scored_by("jaro_winkler(t.name, s.name)")?;"#)]
    /// # Errors
    /// If the text is not one measure of two operands, or a sum.
    pub fn scored_by(mut self, measure: &str) -> Result<Self> {
        let start = self.source.score.unwrap_or(self.source.text.len() + 1);
        self.source.text.truncate(start - 1);
        self.source.text.extend(["\n", &measure.replace(['\r', '\n'], " ")]);
        self.source.score = Some(start);
        self.score = Some(parse::score(&self.source, start..self.source.text.len())?);
        Ok(self)
    }

    /// Every predicate that has no parts.
    fn predicates(&self) -> impl Iterator<Item = &ast::Predicate> {
        let all = self.list.iter().flat_map(|rule| rule.alternatives.iter().flatten()).chain(&self.score);
        all.flat_map(ast::Predicate::leaves)
    }

    /// Reads a rule file, or a YAML file or folder of them in the format of the paper's authors.
    #[doc = example!(r#"let rules = Rules::read("rules/products.rules")?;"#)]
    /// # Errors
    /// As [`Self::parse`], and if the file cannot be read.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut notes = Vec::new();
        let is_positional = path.is_dir() || positional::is_yaml(path);
        let positional = if is_positional { positional::read(path, &mut notes)? } else { Vec::new() };
        let text =
            if is_positional { positional::text(&positional, None) } else { read_text(path, &mut notes) }?;
        let mut rules = Self::parse_named(&path.display().to_string(), &text)?;
        notes.append(&mut rules.notes);
        // A pipe, such as /dev/stdin, has no folder of its own.
        rules.source.folder = path.parent().filter(|_| path.is_file()).unwrap_or(Path::new("")).to_owned();
        Ok(Self { notes, positional, ..rules })
    }

    /// The rules' names, in file order.
    #[doc = example!(r#"assert!(rules.names().eq(["typo"]));"#)]
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.list.iter().map(|rule| rule.name.as_str())
    }

    /// The names of the columns that the rules read, of either table, as the rules spell them.
    /// `None` for YAML rules, which know columns only by position.
    #[doc = example!(r#"assert_eq!(rules.columns().unwrap(), ["city", "name"]);"#)]
    pub fn columns(&self) -> Option<Vec<String>> {
        let columns = self.predicates().flat_map(|p| p.x.columns().into_iter().chain(p.y.columns()));
        let mut names: Vec<_> = columns.map(|(_, name)| name.to_owned()).collect();
        names.sort();
        names.dedup();
        self.positional.is_empty().then_some(names)
    }

    /// What a user should know about the rules, such as that one never reads `s`.
    #[doc = example!(r#"assert!(!Rules::parse("r: t.name = t.city")?.notes().is_empty());"#)]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The look-up tables that the rules read.
    #[doc(hidden)]
    pub fn files(&self) -> Vec<PathBuf> {
        let calls = self.predicates().flat_map(|p| [p.x.calls(), p.y.calls()]).flatten();
        calls.filter_map(|call| Some(self.source.folder.join(call.file()?))).collect()
    }

    pub(crate) fn with_note(mut self, note: Option<String>) -> Self {
        self.notes.extend(note);
        self
    }

    pub(crate) fn name(&self, rule: RuleId) -> &str {
        &self.list[rule].name
    }

    /// The rules with the names that their columns have in these tables, and any id columns that they name.
    pub(crate) fn for_tables(&self, headers: positional::Headers) -> Result<(Self, [Option<String>; 2])> {
        if self.positional.is_empty() {
            return Ok((self.clone(), [None, None]));
        }
        let named =
            Self::parse_named(&self.source.name, &positional::text(&self.positional, Some(headers))?)?;
        let named = self
            .source
            .score
            .into_iter()
            .try_fold(named, |named, at| named.scored_by(&self.source.text[at..]))?;
        Ok((named, positional::ids(&self.positional, headers)?))
    }

    fn parse_named(name: &str, text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let source = Source { name: name.to_owned(), text, folder: PathBuf::new(), score: None };
        let list = parse::parse(&source)?;
        let notes =
            list.iter().flat_map(|rule| advice::warnings(&source, rule)).take(MOST_WARNINGS).collect();
        Ok(Self { list, score: None, source, positional: Vec::new(), notes })
    }
}

/// The rules as a rule file: one to a line or, if they define names, as they are written.
impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let written = &self.source.text[..self.source.score.unwrap_or(self.source.text.len())];
        if parse::has_definitions(written) {
            return writeln!(f, "{}", written.trim_end());
        }
        self.list.iter().try_for_each(|rule| writeln!(f, "{rule}"))
    }
}

fn read_text(path: &Path, notes: &mut Vec<String>) -> Result<String> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limits::RULE_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::reading(&name, " the rules", error))?;
    if bytes.len() > limits::RULE_FILE_BYTES {
        let most = limits::RULE_FILE_BYTES >> 20;
        return Err(Error::input(format!("{name}: a rule file has at most {most} MiB; is this a table?")));
    }
    Ok(charset::decode(&name, &bytes, None, notes)?.into_owned())
}
