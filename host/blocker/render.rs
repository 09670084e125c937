//! An [`Explanation`] as text, JSON and DOT.

use std::fmt::{self, Write};

use super::explain::{Edge, Explanation, Step};
use crate::base::message::{grouped, json, printable};

impl Explanation {
    /// All that the text shows, for programs.
    pub fn to_json(&self) -> String {
        json(self)
    }

    /// The execution tree, for Graphviz.
    pub fn to_dot(&self) -> String {
        let mut dot = "digraph plan {\n  n0 [label=\"root\"];\n".to_owned();
        dot_edges(&mut dot, &self.tree, 0, &mut 0);
        dot + "}"
    }
}

fn dot_edges(dot: &mut String, edges: &[Edge], parent: usize, last: &mut usize) {
    for edge in edges {
        *last += 1;
        let (node, shape) = (*last, if edge.rules.is_empty() { "point" } else { "box" });
        let label = printable(&edge.predicate).replace('\\', "\\\\").replace('"', "\\\"");
        let _ = writeln!(dot, "  n{node} [shape={shape}, label=\"{}\"];", edge.rules.join(", "));
        let _ = writeln!(dot, "  n{parent} -> n{node} [label=\"{label}\\n{:.1e}\"];", edge.score);
        dot_edges(dot, &edge.children, node, last);
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows = |rows: &mut dyn Iterator<Item = u64>| rows.map(grouped).collect::<Vec<_>>().join(" × ");
        writeln!(f, "{} rows\n\nTree", rows(&mut self.rows.iter().map(|&rows| rows as u64)))?;
        text_edges(f, &self.tree, "")?;
        writeln!(f, "\nPath")?;
        for (at, step) in self.path.iter().enumerate() {
            match step {
                Step::Checkpoint { checkpoint } => writeln!(f, "{at:4}  checkpoint {checkpoint}")?,
                Step::Test { predicate, on_failure } => {
                    let next = if *on_failure as usize == self.path.len() {
                        "no pair".to_owned()
                    } else {
                        format!("go to {on_failure}")
                    };
                    writeln!(f, "{at:4}  {}, else {next}", printable(predicate))?;
                }
            }
        }
        for search in &self.searches {
            let (predicate, probes) = (printable(&search.predicate), grouped(search.probes));
            write!(
                f,
                "\nSearch {predicate}\n  {} for {probes} value{}",
                search.method,
                if search.probes == 1 { "" } else { "s" }
            )?;
            writeln!(f, ", about {:.1} s of one core", search.estimated_core_seconds)?;
        }
        for branch in &self.branches {
            writeln!(f, "\nBranch {}\n  index        {}", branch.rules.join(", "), printable(&branch.index))?;
            branch
                .filters
                .iter()
                .try_for_each(|filter| writeln!(f, "  filter       {}", printable(filter)))?;
            writeln!(f, "  comparisons  about {}", grouped(branch.estimated_comparisons))?;
            for block in &branch.largest_blocks {
                let (rows, pairs) = (rows(&mut block.rows.iter().copied()), grouped(block.pairs));
                writeln!(f, "  large block  {}: {rows} rows, {pairs} pairs", printable(&block.value))?;
            }
        }
        let width = self.rules.iter().map(|rule| rule.name.chars().count()).max().unwrap_or(0).max(9);
        writeln!(f, "\n{:width$}  {:>17}  {:>17}", "Estimates", "comparisons", "pairs")?;
        for rule in &self.rules {
            let (comparisons, pairs) = (grouped(rule.estimated_comparisons), grouped(rule.estimated_pairs));
            writeln!(f, "{:width$}  {comparisons:>17}  {pairs:>17}", rule.name)?;
        }
        let comparisons = grouped(self.branches.iter().map(|branch| branch.estimated_comparisons).sum());
        write!(f, "{:width$}  {comparisons:>17}  {:>17}", "all rules", grouped(self.estimated_pairs))
    }
}

fn text_edges(f: &mut fmt::Formatter, edges: &[Edge], indent: &str) -> fmt::Result {
    for (index, edge) in edges.iter().enumerate() {
        let (fork, below) = if index + 1 == edges.len() { ("└─", "   ") } else { ("├─", "│  ") };
        let Edge { score, selectivity, cost, .. } = edge;
        write!(
            f,
            "{indent}{fork} {}  [score {score:.1e}, selectivity {selectivity:.1e}, cost {cost:.0}]",
            printable(&edge.predicate)
        )?;
        writeln!(
            f,
            "{}",
            if edge.rules.is_empty() { String::new() } else { format!(" → {}", edge.rules.join(", ")) }
        )?;
        text_edges(f, &edge.children, &format!("{indent}{below}"))?;
    }
    Ok(())
}
