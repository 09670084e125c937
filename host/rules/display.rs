//! Rules as text that parses to the same rules.

use std::fmt;

use hyperblocker_kernels::formula::MILLION;

use super::ast::{BEST, Expr, ExprKind, Level, Predicate, Rule, Test, spelt};

/// Millionths as a decimal, with no trailing zeros.
pub fn decimal(millionths: i64) -> String {
    let sign = if millionths < 0 { "-" } else { "" };
    let size = millionths.abs();
    format!("{sign}{}.{:06}", size / MILLION, size % MILLION)
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

fn joined(predicates: &[Predicate], word: &str) -> String {
    Vec::from_iter(predicates.iter().map(ToString::to_string)).join(word)
}

impl Level {
    /// Its condition, given the parts of its sum.
    pub fn condition_text(&self, parts: &[Predicate]) -> String {
        match self.condition {
            None => "else".to_owned(),
            Some(_) if self.is_short => "missing".to_owned(),
            Some(at) => parts[at].to_string(),
        }
    }

    /// Such as `t.a = s.a -> 1.5 + rarity(t.a, s.a)`.
    pub fn text(&self, parts: &[Predicate]) -> String {
        let mut text = format!("{} -> {}", self.condition_text(parts), decimal(self.weight.constant));
        if let Some(Predicate { x, y, .. }) = self.rarity.and_then(|at| parts[at].leaves().pop()) {
            let sign = if self.weight.factor < 0 { '-' } else { '+' };
            let size = self.weight.factor.abs();
            let factor = if size == MILLION { String::new() } else { format!("{} * ", decimal(size)) };
            let cap = self.weight.cap;
            let cap = if cap == u32::MAX { String::new() } else { format!(", {}", decimal(cap.into())) };
            text += &format!(" {sign} {factor}rarity({x}, {y}{cap})");
        }
        text
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.kind {
            ExprKind::Column { side, name, fields } => {
                write!(f, "{}.{}", side.pick('t', 's'), spelt(name))?;
                fields.iter().try_for_each(|field| write!(f, ".{}", spelt(field)))
            }
            ExprKind::Constant(text) => write!(f, "'{}'", text.replace('\'', "''")),
            ExprKind::Call(call, operands) => {
                let settings = call.settings.iter().map(ToString::to_string);
                let arguments: Vec<_> = operands.iter().map(Self::to_string).chain(settings).collect();
                let plain = format!("{}({})", call.function.name(), arguments.join(", "));
                if call.is_exact { write!(f, "exact({plain})") } else { f.write_str(&plain) }
            }
        }
    }
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (x, y) = (&self.x, &self.y);
        match &self.test {
            Test::Equal => write!(f, "{x} = {y}"),
            Test::NotEqual => write!(f, "{x} != {y}"),
            Test::Missing => write!(f, "missing({x})"),
            Test::Present => write!(f, "not missing({x})"),
            &Test::Order { is_reversed, is_strict } => {
                let is_numeral = |text: &&str| {
                    text.starts_with(|c: char| c.is_ascii_digit() || c == '-') && text.parse::<f64>().is_ok()
                };
                let [x, y] = [x, y]
                    .map(|expr| expr.constant().filter(is_numeral).map_or(expr.to_string(), str::to_owned));
                write!(
                    f,
                    "{x} {}{} {y}",
                    if is_reversed { '>' } else { '<' },
                    if is_strict { "" } else { "=" }
                )
            }
            Test::Best { comparison, .. } | Test::BestOf { comparison, .. } => {
                write!(f, "{BEST}({}) {comparison}", self.score_name().unwrap_or_default())
            }
            Test::Measure { comparison, .. }
            | Test::Nearest { comparison, .. }
            | Test::Sum { comparison, .. } => {
                write!(f, "{} {comparison}", self.score_name().unwrap_or_default())
            }
            Test::Rarity => write!(f, "rarity({x}, {y})"),
            &Test::Rare { operand, least } => {
                write!(f, "rarity of {} >= {}", [x, y][operand], decimal(least.into()))
            }
            Test::All | Test::Items { .. } => f.write_str(&joined(&self.parts, " and ")),
            Test::Either => write!(f, "({})", joined(&self.parts, " or ")),
            Test::Not if matches!(self.parts[0].test, Test::Either) => write!(f, "not {}", self.parts[0]),
            Test::Not => write!(f, "not ({})", self.parts[0]),
        }
    }
}

/// On one line or, with `{:#}`, a predicate to a line.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [and, or] = if f.alternate() { ["\n    and ", "\n    or "] } else { [" and ", " or "] };
        let alternatives = Vec::from_iter(self.alternatives.iter().map(|predicates| joined(predicates, and)));
        write!(f, "{}: {}", self.name, alternatives.join(or))
    }
}
