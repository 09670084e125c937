//! A level's SQL as a small tree, in which every operator is a call and the two dialects have the same names.

use std::collections::HashMap;

use sqlparser::ast::{
    AccessExpr, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, InTarget, Subscript, Value,
};
use sqlparser::dialect::{DatabricksDialect, Dialect, DuckDbDialect};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

/// Longer SQL could nest too deeply to walk.
const MOST_BYTES: usize = 8000;

/// Each name that a dialect has for a function, with the one that the tree uses.
const SYNONYMS: &[(&str, &str)] = &[
    ("==", "="),
    ("!=", "<>"),
    ("array_intersect", "list_intersect"),
    ("array_max", "list_max"),
    ("array_min", "list_min"),
    ("cardinality", "array_length"),
    ("date_diff", "datediff"),
    ("editdist3", "levenshtein"),
    ("jaro_sim", "jaro"),
    ("jaro_similarity", "jaro"),
    ("jaro_winkler_similarity", "jaro_winkler"),
    ("lcase", "lower"),
    ("list_cosine_similarity", "array_cosine_similarity"),
    ("size", "array_length"),
    ("strptime", "try_strptime"),
    ("substr", "substring"),
    ("to_date", "try_to_timestamp"),
    ("to_timestamp", "try_to_timestamp"),
    ("transform", "list_transform"),
    ("unix_timestamp", "epoch"),
];

#[derive(Clone, Debug, PartialEq)]
pub enum Sql {
    Name(String),
    Number(f64),
    Text(String),
    Call(String, Vec<Sql>),
}

/// What each hole of a template stands for.
pub type Holes<'a> = HashMap<String, &'a Sql>;

impl Sql {
    /// Spark's SQL, or else DuckDB's.
    pub fn parse(text: &str, is_spark: bool) -> Result<Self, String> {
        if text.len() > MOST_BYTES {
            return Err(format!("it is longer than {MOST_BYTES} bytes"));
        }
        let dialect: &dyn Dialect = if is_spark { &DatabricksDialect } else { &DuckDbDialect };
        let invalid = |error: sqlparser::parser::ParserError| format!("it is not valid SQL ({error})");
        let mut parser = Parser::new(dialect).try_with_sql(text).map_err(invalid)?;
        let expr = parser.parse_expr().map_err(invalid)?;
        parser.expect_token(&Token::EOF).map_err(invalid)?;
        Self::of(&expr)
    }

    fn of(expr: &Expr) -> Result<Self, String> {
        let unknown = || format!("rules have nothing like `{expr}`");
        let not_if = |is_negated: bool, inner: Self| {
            if is_negated { Self::Call("not".to_owned(), vec![inner]) } else { inner }
        };
        match expr {
            Expr::Nested(inner) => Self::of(inner),
            Expr::Identifier(name) => Ok(Self::Name(name.value.clone())),
            Expr::Value(literal) => match &literal.value {
                Value::Number(digits, _) => digits.parse().map(Self::Number).map_err(|_| unknown()),
                Value::SingleQuotedString(text) => Ok(Self::Text(text.clone())),
                Value::Boolean(truth) => Ok(Self::Text(truth.to_string())),
                _ => Err(unknown()),
            },
            Expr::BinaryOp { left, op, right } => call(op, [&**left, right]),
            Expr::UnaryOp { op, expr } => call(op, [&**expr]),
            Expr::IsNull(inner) => call("is null", [&**inner]),
            Expr::IsNotNull(inner) => Ok(not_if(true, call("is null", [&**inner])?)),
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                let each = list.iter().map(|item| call("=", [&**expr, item]));
                Ok(not_if(*negated, Self::Call("or".to_owned(), each.collect::<Result<_, _>>()?)))
            }
            Expr::Between { expr, negated, low, high } => Ok(not_if(
                *negated,
                Self::Call("and".to_owned(), vec![call(">=", [&**expr, low])?, call("<=", [&**expr, high])?]),
            )),
            Expr::Cast { expr, data_type, .. } => {
                let kind = data_type.to_string().to_lowercase();
                let name = match kind.split(['(', ' ']).next().unwrap_or_default() {
                    "text" | "string" | "varchar" => "as text",
                    "date" => "date",
                    "timestamp" => "as timestamp",
                    "int" | "integer" | "bigint" | "float" | "float8" | "double" | "real" | "decimal"
                    | "numeric" => "as number",
                    _ => return Err(unknown()),
                };
                call(name, [&**expr])
            }
            Expr::Floor { expr, .. } => call("floor", [&**expr]),
            Expr::Trim { expr, trim_where: None, trim_what: None, trim_characters: None } => {
                call("trim", [&**expr])
            }
            Expr::Substring { expr, substring_from, substring_for, .. } => call(
                "substring",
                [expr].into_iter().chain(substring_from).chain(substring_for).map(|part| &**part),
            ),
            Expr::Case { operand: None, conditions, else_result, .. } => call(
                "case",
                conditions
                    .iter()
                    .flat_map(|when| [&when.condition, &when.result])
                    .chain(else_result.as_deref()),
            ),
            Expr::Array(array) => call("array", &array.elem),
            Expr::Lambda(lambda) => call(format!("{} ->", lambda.params), [&*lambda.body]),
            Expr::CompoundFieldAccess { root, access_chain } => match &access_chain[..] {
                [AccessExpr::Subscript(Subscript::Index { index })] => {
                    call("an element of a list", [&**root, index])
                }
                _ => Err(unknown()),
            },
            Expr::Function(function) if function.over.is_none() && function.filter.is_none() => {
                let FunctionArguments::List(list) = &function.args else { return Err(unknown()) };
                let arguments = list.args.iter().map(|argument| match argument {
                    FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
                    _ => Err(unknown()),
                });
                call(&function.name, arguments.collect::<Result<Vec<_>, _>>()?)
            }
            _ => Err(unknown()),
        }
    }

    /// Its name and its arguments. The name is empty if it is no call.
    pub fn call(&self) -> (&str, &[Self]) {
        if let Self::Call(name, arguments) = self { (name, arguments) } else { ("", &[]) }
    }

    /// Its value, if it is arithmetic on constants.
    pub fn number(&self) -> Option<f64> {
        if let Self::Number(number) = self {
            return Some(*number);
        }
        let (name, arguments) = self.call();
        let result = match (name, &arguments.iter().map(Self::number).collect::<Option<Vec<_>>>()?[..]) {
            ("as number" | "+", &[x]) => x,
            ("-", [x]) => -x,
            ("floor", [x]) => x.floor(),
            ("*", [x, y]) => x * y,
            ("/", [x, y]) => x / y,
            _ => return None,
        };
        result.is_finite().then_some(result)
    }

    /// Its parts, if it has the form of `template`, which is DuckDB's SQL. A name there that starts with `_` is a hole.
    pub fn fit(&self, template: &str) -> Option<Holes<'_>> {
        let mut holes = Holes::new();
        self.fill(&Self::parse(template, false).expect("each template is valid"), &mut holes).then_some(holes)
    }

    fn fill<'a>(&'a self, template: &Self, holes: &mut Holes<'a>) -> bool {
        match (self, template) {
            (_, Self::Name(hole)) if hole.starts_with('_') => {
                *holes.entry(hole.clone()).or_insert(self) == self
            }
            (Self::Call(name, ours), Self::Call(wanted, theirs)) => {
                name == wanted
                    && ours.len() == theirs.len()
                    && ours.iter().zip(theirs).all(|(our, their)| our.fill(their, holes))
            }
            _ => self == template,
        }
    }
}

fn call<'a>(name: impl ToString, arguments: impl IntoIterator<Item = &'a Expr>) -> Result<Sql, String> {
    let name = name.to_string().to_lowercase();
    let name = SYNONYMS.iter().find(|(other, _)| *other == name).map_or(name, |&(_, ours)| ours.to_owned());
    Ok(Sql::Call(name, arguments.into_iter().map(Sql::of).collect::<Result<_, _>>()?))
}
