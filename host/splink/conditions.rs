//! Translates a level's SQL into a condition.
//!
//! In SQL a comparison with NULL is neither true nor false, and its negation is neither too. So each piece of SQL has two
//! translations: the condition that it is true, and the condition that it is false.

use super::differences::Difference;
use super::sql::{Holes, Sql};
use super::values::{Operand, Translator, Type};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// The forms of Splink's library that are too long to take apart by hand.
const KILOMETRES: &str =
    "cast(acos(case when _cos > 1 then 1 when _cos < -1 then -1 else _cos end) * 6371 as float)";
const ANGLE: &str =
    "sin(radians(_a)) * sin(radians(_b)) + cos(radians(_a)) * cos(radians(_b)) * cos(radians(_d - _c))";
const PERCENTAGE: &str = "abs(_a - _b) / (case when _b > _a then _b else _a end)";
const PAIRS: &str =
    "list_transform(flatten(list_transform(_a, x -> list_transform(_b, y -> [x, y]))), pair -> _measure)";
const SUBSET: &str = "array_length(list_intersect(_a, _b)) = least(array_length(_a), array_length(_b))";
const NOT_EMPTY: &str = "least(array_length(_a), array_length(_b)) <> 0";
const SPARK_COSINE: &str = "aggregate(zip_with(_a, _b, (x, y) -> x * y), _zero, _add) / nullif(\
    sqrt(aggregate(transform(_a, x -> x * x), _zero, _add)) * sqrt(aggregate(transform(_b, x -> x * x), _zero, _add)), 0.0)";

/// A condition as a rule writes it.
pub enum Condition {
    Simple(String),
    Joined(&'static str, Vec<Condition>),
}

/// A measure of two operands, which SQL compares with a threshold.
struct Measured {
    name: &'static str,
    operands: [String; 2],
    /// Whether a higher score is closer.
    rises: bool,
    /// If its scores are whole numbers, what SQL counts for one.
    step: Option<f64>,
    /// What else must hold for SQL to have a score.
    guard: Option<Condition>,
}

impl Condition {
    pub fn text(&self) -> String {
        match self {
            Self::Simple(text) => text.clone(),
            Self::Joined(word, parts) => {
                let part = |part: &Self| match part {
                    Self::Joined("or", _) if *word == "and" => format!("({})", part.text()),
                    _ => part.text(),
                };
                Vec::from_iter(parts.iter().map(part)).join(&format!(" {word} "))
            }
        }
    }

    /// Where SQL finds the condition true or, unless it `is_wanted`, false. It has no verdict if an operand is missing.
    fn verdict(self, is_wanted: bool, operands: &[String]) -> Self {
        let present = operands.iter().map(|operand| Self::Simple(format!("not missing({operand})")));
        if is_wanted {
            self
        } else {
            Self::Joined("and", present.chain([Self::Simple(format!("not ({})", self.text()))]).collect())
        }
    }
}

impl Measured {
    fn new(name: &'static str, operands: [String; 2], rises: bool) -> Self {
        Self { name, operands, rises, step: None, guard: None }
    }
}

/// The operator that holds wherever this one fails.
fn opposite(operator: &str) -> Option<&'static str> {
    let both = [["=", "<>"], ["<", ">="], [">", "<="]].into_iter().find(|both| both.contains(&operator))?;
    Some(both[usize::from(both[0] == operator)])
}

impl Translator {
    /// The condition that some SQL is true, or else that it is false.
    pub fn condition(&mut self, sql: &Sql, is_true: bool) -> Result<Condition, String> {
        if let Some(holes) = sql.fit(SUBSET) {
            let [x, y] = self.lists(&holes, "items")?;
            let parts =
                [[&x, &y], [&y, &x]].map(|[x, y]| Condition::Simple(format!("containment({x}, {y}) >= 1")));
            return Ok(Condition::Joined("or", parts.into()).verdict(is_true, &[x, y]));
        }
        if let Some(holes) = sql.fit(NOT_EMPTY) {
            let [x, y] = self.lists(&holes, "items")?;
            return Ok(
                Condition::Simple(format!("not missing({x}) and not missing({y})")).verdict(is_true, &[x, y])
            );
        }
        match sql.call() {
            (word @ ("and" | "or"), parts) => {
                let parts =
                    parts.iter().map(|part| self.condition(part, is_true)).collect::<Result<_, _>>()?;
                Ok(Condition::Joined(if (word == "and") == is_true { "and" } else { "or" }, parts))
            }
            ("not", [inner]) => self.condition(inner, !is_true),
            ("is null", [x]) => Ok(Condition::Simple(format!(
                "{}missing({})",
                if is_true { "" } else { "not " },
                self.value(x)?.text()
            ))),
            (operator, [x, y]) if opposite(operator).is_some() => {
                let operator = if is_true { operator } else { opposite(operator).unwrap_or(operator) };
                match (self.measured(x)?, y.number()) {
                    (Some(measured), Some(threshold)) => within(measured, operator, threshold),
                    (Some(_), None) => Err("the threshold of a measure must be a number".to_owned()),
                    (None, _) => self.comparison(x, operator, y),
                }
            }
            (name, _) => Err(format!("rules have no condition like `{name}`")),
        }
    }

    fn comparison(&mut self, x: &Sql, operator: &str, y: &Sql) -> Result<Condition, String> {
        let operands = [self.value(x)?, self.value(y)?];
        let has = |name: &str| [x, y].iter().any(|sql| sql.call().0 == name);
        let stated = operands
            .iter()
            .map(|operand| operand.kind)
            .find(|kind| matches!(kind, Type::Number | Type::Date | Type::Timestamp));
        let kind = match stated {
            Some(kind) => kind,
            None if x.number().or(y.number()).is_some() => Type::Number,
            None if has("date") => Type::Date,
            None if has("as timestamp") => Type::Timestamp,
            None if ["=", "<>"].contains(&operator) => Type::Text,
            None => {
                return Err(
                    "only numbers and dates have an order in rules; cast the columns to one of those"
                        .to_owned(),
                );
            }
        };
        let [x, y] = operands.map(|operand| operand.read_as(kind).text());
        Ok(Condition::Simple(format!("{x} {} {y}", operator.replace("<>", "!="))))
    }

    /// `None` if the SQL is no measure.
    fn measured(&mut self, sql: &Sql) -> Result<Option<Measured>, String> {
        let mut typed = |holes: &Holes, kind| {
            Ok::<_, String>([self.typed_value(holes["_a"], kind)?, self.typed_value(holes["_b"], kind)?])
        };
        let texts = |operands: [Operand; 2]| operands.map(|operand| operand.text());
        let days = |operands, step| Measured {
            step: Some(step),
            ..Measured::new("difference", texts(operands), false)
        };
        Ok(Some(if let Some(holes) = sql.fit("abs(epoch(_a) - epoch(_b))") {
            match typed(&holes, Type::Timestamp)? {
                operands if operands.iter().all(|operand| operand.kind == Type::Date) => {
                    days(operands, SECONDS_PER_DAY)
                }
                operands => Measured::new(
                    "difference",
                    texts(operands.map(|operand| operand.read_as(Type::Timestamp))),
                    false,
                ),
            }
        } else if let Some(holes) =
            sql.fit("abs(datediff(_a, _b))").or_else(|| sql.fit("abs(datediff('day', _a, _b))"))
        {
            days(typed(&holes, Type::Date)?, 1.0)
        } else if let Some(holes) = sql.fit("abs(_a - _b)") {
            Measured::new("difference", texts(typed(&holes, Type::Number)?), false)
        } else if let Some(holes) = sql.fit(PERCENTAGE) {
            let operands = texts(typed(&holes, Type::Number)?);
            self.differences.extend([Difference::Percentage, Difference::Floats]);
            let guard = Condition::Joined(
                "or",
                operands.iter().map(|operand| Condition::Simple(format!("{operand} != 0"))).collect(),
            );
            Measured { guard: Some(guard), ..Measured::new("relative_difference", operands, false) }
        } else if let Some(holes) = sql.fit(KILOMETRES).and_then(|holes| holes["_cos"].fit(ANGLE)) {
            let mut point = |north: &str, east: &str| {
                let [north, east] = [
                    self.typed_value(holes[north], Type::Number)?,
                    self.typed_value(holes[east], Type::Number)?,
                ];
                Ok::<_, String>(format!("point({}, {})", north.inner, east.inner))
            };
            let operands = [point("_a", "_c")?, point("_b", "_d")?];
            self.differences.insert(Difference::Places);
            Measured::new("distance_km", operands, false)
        } else if let Some(holes) =
            sql.fit("array_cosine_similarity(_a, _b)").or_else(|| sql.fit(SPARK_COSINE))
        {
            self.differences.extend([Difference::Vectors, Difference::Floats]);
            Measured::new(
                "cosine",
                [self.operand(holes["_a"])?, self.operand(holes["_b"])?]
                    .map(|x| format!("vector({})", x.inner)),
                true,
            )
        } else if let Some(holes) = sql.fit("array_length(list_intersect(_a, _b))") {
            Measured { step: Some(1.0), ..Measured::new("overlap", self.lists(&holes, "items")?, true) }
        } else {
            return self.of_texts(sql);
        }))
    }

    /// A measure of two texts, or the best of one over the items of two lists.
    fn of_texts(&mut self, sql: &Sql) -> Result<Option<Measured>, String> {
        let pairs = match sql.call() {
            (best @ ("list_min" | "list_max"), [pairs]) => pairs.fit(PAIRS).map(|holes| (best, holes)),
            _ => None,
        };
        let (name, [x, y]) = pairs.as_ref().map_or(sql, |(_, holes)| holes["_measure"]).call() else {
            return Ok(None);
        };
        let known = [
            ("levenshtein", false),
            ("damerau_levenshtein", false),
            ("jaro", true),
            ("jaro_winkler", true),
            ("jaccard", true),
        ];
        let Some((name, rises)) = known.into_iter().find(|&(known, _)| known == name) else {
            return Ok(None);
        };
        let operands = match pairs {
            None => [self.operand(x)?.text(), self.operand(y)?.text()],
            Some((best, holes))
                if (best == "list_max") == rises
                    && x != y
                    && [x, y].iter().all(|item| item.fit("pair[_at]").is_some()) =>
            {
                self.lists(&holes, "any")?
            }
            Some(_) => return Err("rules can only take the closest items of two lists".to_owned()),
        };
        self.differences.extend(rises.then_some(Difference::Floats));
        self.differences.extend(if self.is_spark {
            rises.then_some(Difference::SparkMeasures)
        } else {
            Some(Difference::Bytes)
        });
        // SQL's `jaccard` is of the sets of characters.
        let operands =
            operands.map(|operand| if name == "jaccard" { format!("qgrams({operand}, 1)") } else { operand });
        Ok(Some(Measured { step: (!rises).then_some(1.0), ..Measured::new(name, operands, rises) }))
    }

    /// The lists in the holes `_a` and `_b`, under `items` or `any`.
    fn lists(&mut self, holes: &Holes, function: &str) -> Result<[String; 2], String> {
        self.differences.insert(Difference::EmptyLists);
        Ok([self.operand(holes["_a"])?, self.operand(holes["_b"])?]
            .map(|list| format!("exact({function}({}))", list.inner)))
    }
}

/// The condition that a measure has a score, and that it compares so with a threshold.
fn within(
    Measured { name, operands, rises, step, guard }: Measured,
    operator: &str,
    threshold: f64,
) -> Result<Condition, String> {
    let closer = if rises { '>' } else { '<' };
    let is_wanted = operator.starts_with(closer);
    let operator = match opposite(operator) {
        Some("=" | "<>") | None => {
            return Err(format!("rules compare `{name}` only with `<`, `<=`, `>` or `>=`"));
        }
        Some(opposite) => {
            if is_wanted {
                operator
            } else {
                opposite
            }
        }
    };
    let [x, y] = &operands;
    let comparison = match step.map(|step| threshold / step) {
        None => format!("{operator} {threshold}"),
        Some(count) if count.fract() == 0.0 => format!("{operator} {count}"),
        Some(count) => format!("{closer}= {}", if rises { count.ceil() } else { count.floor() }),
    };
    let verdict = Condition::Simple(format!("{name}({x}, {y}) {comparison}")).verdict(is_wanted, &operands);
    Ok(match guard {
        Some(guard) => Condition::Joined("and", vec![verdict, guard]),
        None => verdict,
    })
}
