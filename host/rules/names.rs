//! The names that `let` defines. A use of a name is read as its definition would be, with the arguments in place of the
//! parameters. The work of that is counted, since a few lines can stand for an enormous rule.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use hyperblocker_kernels::measures::MEASURES;

use super::ast::{BEST, RANK, Span};
use super::source::Source;
use super::syntax::{Kind, Node};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::{closest, grouped, quoted};
use crate::values::function::{Function, Setting};

/// The words that no name or parameter may be.
pub const RESERVED: [&str; 7] = ["and", "or", "not", "else", "missing", "t", "s"];

pub struct Definition {
    pub name: String,
    pub span: Span,
    /// In lower case.
    pub parameters: Vec<String>,
    pub body: Node,
}

/// A rule file's names, and what is needed while its rules are read.
pub struct Names<'a> {
    pub source: &'a Source,
    definitions: &'a [Definition],
    by_name: HashMap<String, usize>,
    /// How much the names have expanded to so far.
    expansion: Cell<usize>,
    /// The patterns that are known to be valid, with any replacement. Checking one compiles it.
    pub checked: RefCell<HashSet<Vec<Setting>>>,
}

/// A node, and what the names in it mean.
#[derive(Clone)]
pub struct Phrase<'a> {
    pub node: &'a Node,
    /// The number of definitions that stand above it.
    visible: usize,
    arguments: Rc<[(&'a str, Phrase<'a>)]>,
    /// The nodes and names around it.
    depth: usize,
    /// The outermost use of a name that it is reached through.
    origin: Option<Span>,
}

impl<'a> Phrase<'a> {
    /// A statement with so many definitions above it.
    pub fn root(node: &'a Node, visible: usize) -> Self {
        Self { node, visible, arguments: Rc::default(), depth: 0, origin: None }
    }

    /// One of its node's children.
    pub fn inner(&self, node: &'a Node) -> Self {
        Self { node, depth: self.depth + 1, ..self.clone() }
    }

    /// Its place in the statement that is being read.
    pub fn place(&self) -> Span {
        self.origin.clone().unwrap_or(self.node.span.clone())
    }
}

impl<'a> Names<'a> {
    /// Checks the names that each definition uses, whether or not a rule uses it.
    pub fn new(source: &'a Source, definitions: &'a [Definition]) -> Result<Self> {
        let mut by_name = HashMap::new();
        for (at, Definition { name, span, .. }) in definitions.iter().enumerate() {
            if let Some(earlier) = by_name.insert(name.to_lowercase(), at) {
                let place = source.place(&definitions[earlier].span);
                return Err(
                    source.error(span, format!("{} is already defined at {place}; rename one", quoted(name)))
                );
            }
        }
        let names =
            Self { source, definitions, by_name, expansion: Cell::new(0), checked: RefCell::default() };
        for (visible, definition) in definitions.iter().enumerate() {
            names.check(&definition.body, visible, &definition.parameters)?;
        }
        Ok(names)
    }

    /// Checks that every name in a node is known, and is given the right number of arguments.
    pub fn check(&self, node: &Node, visible: usize, parameters: &[String]) -> Result<()> {
        if let Kind::Name(name) | Kind::Call(name, _) = &node.kind {
            let lower = name.to_lowercase();
            let is_known = match node.kind {
                Kind::Name(_) => parameters.contains(&lower) || ["else", "missing"].contains(&&*lower),
                _ => built_in().any(|known| known == lower),
            };
            let is_parameter = is_known && matches!(node.kind, Kind::Name(_));
            match self.definition(node, visible).filter(|_| !is_parameter) {
                Some(at) => self.check_arguments(node, &self.definitions[at])?,
                None if is_known => {}
                None => return Err(self.unknown(node, name, visible, parameters)),
            }
        }
        node.children().into_iter().try_for_each(|child| self.check(child, visible, parameters))
    }

    /// The definition that a name or a call stands for. A term may be named `date` and leave `date(…)` as it is.
    fn definition(&self, node: &Node, visible: usize) -> Option<usize> {
        let (Kind::Name(name) | Kind::Call(name, _)) = &node.kind else { return None };
        let lower = name.to_lowercase();
        let at = *self.by_name.get(&lower).filter(|&&at| at < visible)?;
        let is_function = node.call().is_some()
            && self.definitions[at].parameters.is_empty()
            && built_in().any(|known| known == lower);
        (!is_function).then_some(at)
    }

    fn check_arguments(&self, node: &Node, Definition { name, parameters, .. }: &Definition) -> Result<()> {
        let given = node.children().len();
        let wanted = match parameters.len() {
            count if count == given => return Ok(()),
            0 => "no arguments".to_owned(),
            1 => format!("1 argument, as in `{name}({})`", parameters[0]),
            count => format!("{count} arguments, as in `{name}({})`", parameters.join(", ")),
        };
        Err(self.source.error(&node.span, format!("{} takes {wanted}, and is given {given}", quoted(name))))
    }

    fn unknown(&self, node: &Node, name: &str, visible: usize, parameters: &[String]) -> Error {
        let shown = quoted(name);
        let defined = self.definitions[..visible].iter().map(|definition| &*definition.name);
        let message = match (self.by_name.get(&name.to_lowercase()), &node.kind) {
            (Some(&at), _) => {
                let Definition { span, body, .. } = &self.definitions[at];
                match body.span.contains(&node.span.start) {
                    true => format!("{shown} is used in its own definition; give one of them another name"),
                    false => format!(
                        "{shown} is used before its line, {}; move that line up",
                        self.source.place(span)
                    ),
                }
            }
            (None, Kind::Name(_)) => {
                match closest(name, defined.chain(parameters.iter().map(String::as_str))) {
                    Some(meant) => format!("unknown name {shown}; did you mean `{meant}`?"),
                    None => format!(
                        "unknown name {shown}; write `t.{name}` or `s.{name}` for a column, `'{name}'` for a constant, or define \
                     it above with `let`"
                    ),
                }
            }
            (None, _) => {
                let all = BTreeSet::from_iter(defined.chain(built_in().map(|name| name as &str)));
                match closest(name, all.iter().copied()) {
                    Some(meant) => format!("unknown function {shown}; did you mean `{meant}`?"),
                    None => format!("unknown function {shown}; there are {}", Vec::from_iter(all).join(", ")),
                }
            }
        };
        self.source.error(&node.name_span(), message)
    }

    /// What a phrase stands for, once it is no longer a name.
    pub fn resolve(&self, phrase: &Phrase<'a>) -> Result<Phrase<'a>> {
        self.resolve_named(phrase).map(|(resolved, _)| resolved)
    }

    /// As [`Self::resolve`], with the first use of a definition on the way.
    pub fn resolve_named(&self, phrase: &Phrase<'a>) -> Result<(Phrase<'a>, Option<Phrase<'a>>)> {
        let mut phrase = phrase.clone();
        let mut first_use = None;
        loop {
            if let Some(origin) = &phrase.origin {
                // A long text is copied at each use.
                let bytes = if phrase.node.children().is_empty() { phrase.node.span.len() } else { 0 };
                self.spend(1 + bytes / 64, origin)?;
                if phrase.depth > limits::DEPTH {
                    let message = format!(
                        "this has more than {} names and calls inside one another; use fewer",
                        limits::DEPTH
                    );
                    return Err(self.source.error(origin, message));
                }
            }
            let origin = Some(phrase.place());
            if let Some(argument) = argument(&phrase) {
                phrase = Phrase { depth: phrase.depth, origin, ..argument.clone() };
            } else if let Some(at) = self.definition(phrase.node, phrase.visible) {
                let Definition { parameters, body, .. } = &self.definitions[at];
                let given = phrase.node.children().into_iter().map(|node| phrase.inner(node));
                let arguments = parameters.iter().map(String::as_str).zip(given).collect();
                let inner = Phrase { node: body, visible: at, arguments, depth: phrase.depth + 1, origin };
                first_use.get_or_insert(std::mem::replace(&mut phrase, inner));
            } else {
                return Ok((phrase, first_use));
            }
        }
    }

    /// The text of a use of a name, with what its arguments stand for where they are parameters.
    pub fn label(&self, phrase: &Phrase<'a>) -> String {
        let text = |node: &'a Node| {
            let mut given = phrase.inner(node);
            while let Some(outer) = argument(&given).cloned() {
                given = outer;
            }
            Vec::from_iter(self.source.text[given.node.span.clone()].split_whitespace()).join(" ")
        };
        match &phrase.node.kind {
            Kind::Call(name, nodes) => {
                format!("{name}({})", Vec::from_iter(nodes.iter().map(text)).join(", "))
            }
            _ => text(phrase.node),
        }
    }

    /// Counts so many more nodes of expansion, which the text at `origin` has caused.
    pub fn spend(&self, nodes: usize, origin: &Span) -> Result<()> {
        self.expansion.set(self.expansion.get() + nodes);
        if self.expansion.get() <= limits::EXPANSION {
            return Ok(());
        }
        let most = grouped(limits::EXPANSION as u64);
        let message = format!(
            "with this, the rules expand to more than {most} operands and operators; use fewer names inside one another"
        );
        Err(self.source.error(origin, message))
    }
}

/// What a phrase stands for, if it is a parameter.
fn argument<'p, 'a>(phrase: &'p Phrase<'a>) -> Option<&'p Phrase<'a>> {
    let Kind::Name(name) = &phrase.node.kind else { return None };
    let lower = name.to_lowercase();
    phrase.arguments.iter().find(|(parameter, _)| *parameter == lower).map(|(_, argument)| argument)
}

/// Everything that a rule can call without defining it.
fn built_in() -> impl Iterator<Item = &'static str> {
    let predicates = MEASURES.iter().map(|measure| measure.name).chain(["missing", RANK, BEST]);
    predicates.chain(["levels", "rarity"]).chain(Function::all().map(Function::name))
}
