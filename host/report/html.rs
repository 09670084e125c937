//! The parts of a page. Every text goes through [`escaped`], so a cell stays text whatever it holds.

use std::fmt::Write;

use crate::base::message::{grouped, printable};

const STYLE: &str = ":root { color-scheme: light dark; --line: #8884; --mark: #3274d9 }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 2rem 0 .5rem; font-size: 1.15rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #8881; padding: .7rem }
div { overflow-x: auto }
table { border-collapse: collapse }
th, td { padding: .25rem .7rem; border-top: 1px solid var(--line); text-align: left; vertical-align: top; unicode-bidi: isolate }
td { max-width: 30rem; overflow-wrap: break-word }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.pairs tr:nth-child(2n+3) td { border-top: 0 }
svg { max-width: 40rem; font-size: 12px; fill: currentColor }
svg line { stroke: var(--line) } polyline { fill: none; stroke: var(--mark); stroke-width: 2 } circle { fill: var(--mark) }
";

/// The start of a page. As a second line of defence, its policy forbids every request, and every script that `allowed` does not name.
pub fn head(title: &str, allowed: &str, style: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'{allowed}">
<title>{title}</title>
<style>
{STYLE}{style}</style>
<h1>{title}</h1>
"#
    )
}

pub fn escaped(text: &str) -> String {
    as_markup(&printable(text))
}

/// A text in an attribute, as JSON, from which a script gets back every character.
pub fn as_data(text: &str) -> String {
    as_markup(&serde_json::Value::from(text).to_string())
}

fn as_markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", Vec::from_iter(text.lines().map(escaped)).join("\n"))
}

/// The first `texts` columns hold text, and the rest numbers.
pub fn table(
    class: &str,
    headers: &[&str],
    texts: usize,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let line = |tag: &str, cells: &[&str]| {
        let cell = |(at, cell): (usize, &&str)| {
            format!("<{tag}{}>{}</{tag}>", if at < texts { "" } else { " class=number" }, escaped(cell))
        };
        format!("<tr>{}</tr>\n", String::from_iter(cells.iter().enumerate().map(cell)))
    };
    match String::from_iter(
        rows.into_iter().map(|row| line("td", &Vec::from_iter(row.iter().map(String::as_str)))),
    ) {
        rows if rows.is_empty() => element("p", "None."),
        rows => format!("<div><table class={class}>\n{}{rows}</table></div>\n", line("th", headers)),
    }
}

/// Recall against pairs, which are on a logarithmic scale. Each point has its pairs, its recall and a label.
pub fn curve(points: &[(u64, f64, String)]) -> String {
    let powers = || points.iter().map(|point| (point.0.max(1) as f64).log10());
    let first = powers().fold(f64::MAX, f64::min).floor();
    let last = powers().fold(first + 1.0, f64::max).ceil();
    let lowest = (points.iter().map(|point| point.1).fold(0.9, f64::min) * 10.0).floor() / 10.0;
    let x = |power: f64| 60.0 + 520.0 * (power - first) / (last - first);
    let y = |recall: f64| 15.0 + 225.0 * (1.0 - recall) / (1.0 - lowest);
    let mut svg = r#"<svg viewBox="0 0 640 290" role="img" aria-label="Recall against pairs"><text x="320" y="282" text-anchor="middle">pairs</text>"#.to_owned();
    // Writing to a `String` cannot fail.
    for recall in (0..=5).map(|step| lowest + (1.0 - lowest) * f64::from(step) / 5.0) {
        let y = y(recall);
        let percent = 100.0 * recall;
        let _ = write!(
            svg,
            r#"<line x1="60" x2="580" y1="{y:.1}" y2="{y:.1}"/><text x="52" y="{y:.1}" dy="4" text-anchor="end">{percent:.0}%</text>"#
        );
    }
    for power in first as u32..=last as u32 {
        let x = x(power.into());
        let pairs = grouped(10_u64.saturating_pow(power));
        let _ = write!(
            svg,
            r#"<line x1="{x:.1}" x2="{x:.1}" y1="15" y2="240"/><text x="{x:.1}" y="258" text-anchor="middle">{pairs}</text>"#
        );
    }
    let mut line = String::new();
    for (power, (pairs, recall, label)) in powers().zip(points) {
        let x = x(power);
        let y = y(*recall);
        let title = escaped(&format!("{label}: {:.1}% in {} pairs", 100.0 * recall, grouped(*pairs)));
        let _ = write!(svg, r#"<circle cx="{x:.1}" cy="{y:.1}" r="4"><title>{title}</title></circle>"#);
        let _ = write!(line, "{x:.1},{y:.1} ");
    }
    format!("{svg}<polyline points=\"{line}\"/></svg>\n")
}
