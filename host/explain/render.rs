//! An [`Explanation`] as text, JSON and DOT.

use std::fmt::{self, Write};

use super::advice::core_time;
use super::{Edge, Explanation, Step};
use crate::base::message::{grouped, json, printable};

impl Explanation {
    /// The same report, as JSON.
    #[doc = example!(r#"println!("{}", blocker.explain()?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(self)
    }

    /// The execution tree, for Graphviz.
    #[doc = example!(r#"assert!(blocker.explain()?.to_dot().starts_with("digraph"));"#)]
    pub fn to_dot(&self) -> String {
        let mut dot = "digraph plan {\n  n0 [label=\"root\"];\n".to_owned();
        dot_edges(&mut dot, &self.tree, 0, &mut 0);
        dot + "}"
    }
}

fn dot_edges(dot: &mut String, edges: &[Edge], parent: usize, last: &mut usize) {
    for edge in edges {
        *last += 1;
        let node = *last;
        let shape = if edge.rules.is_empty() { "point" } else { "box" };
        let label = printable(&edge.predicate).replace('\\', "\\\\").replace('"', "\\\"");
        let _ = writeln!(dot, "  n{node} [shape={shape}, label=\"{}\"];", edge.rules.join(", "));
        let _ = writeln!(dot, "  n{parent} -> n{node} [label=\"{label}\\n{:.1e}\"];", edge.score);
        dot_edges(dot, &edge.children, node, last);
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.summary(f)?;
        writeln!(f, "\nTree")?;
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
            let predicate = printable(&search.predicate);
            let probes = grouped(search.probes);
            write!(
                f,
                "\nSearch {predicate}\n  {} for {probes} value{}",
                search.method,
                if search.probes == 1 { "" } else { "s" }
            )?;
            writeln!(f, ", about {:.1} s of one core", search.estimated_core_seconds)?;
        }
        for (at, branch) in self.branches.iter().enumerate() {
            let gap = if at == 0 { "" } else { "\n" };
            writeln!(
                f,
                "{gap}\nBranch {}\n  index        {}",
                branch.rules.join(", "),
                printable(&branch.index)
            )?;
            branch
                .filters
                .iter()
                .try_for_each(|filter| writeln!(f, "  filter       {}", printable(filter)))?;
            write!(f, "  comparisons  about {}", grouped(branch.estimated_comparisons))?;
        }
        Ok(())
    }
}

fn rows(counts: impl Iterator<Item = u64>) -> String {
    counts.map(grouped).collect::<Vec<_>>().join(" × ")
}

impl Explanation {
    /// What each rule gives and costs, the largest blocks, and what to change.
    fn summary(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let width = self.rules.iter().map(|rule| rule.name.chars().count()).max().unwrap_or(0).max(9);
        writeln!(f, "{} rows", rows(self.rows.iter().map(|&rows| rows as u64)))?;
        writeln!(
            f,
            "\n{:width$}  {:>17}  {:>17}  {:>16}",
            "Estimates", "comparisons", "pairs", "time of one core"
        )?;
        let comparisons = self.branches.iter().map(|branch| branch.estimated_comparisons).sum();
        let each = self.rules.iter().map(|rule| {
            (&rule.name[..], rule.estimated_comparisons, rule.estimated_pairs, rule.estimated_core_seconds)
        });
        for (name, comparisons, pairs, seconds) in
            each.chain([("all rules", comparisons, self.estimated_pairs, self.estimated_core_seconds)])
        {
            writeln!(
                f,
                "{name:width$}  {:>17}  {:>17}  {:>16}",
                grouped(comparisons),
                grouped(pairs),
                core_time(seconds)
            )?;
        }
        for branch in self.branches.iter().filter(|branch| !branch.largest_blocks.is_empty()) {
            writeln!(f, "\nLargest blocks of {}", branch.rules.join(", "))?;
            for block in &branch.largest_blocks {
                let rows = rows(block.rows.iter().copied());
                let pairs = grouped(block.pairs);
                writeln!(f, "  large block  {}: {rows} rows, {pairs} pairs", printable(&block.value))?;
            }
        }
        if !self.advice.is_empty() {
            writeln!(f, "\nWhat to change")?;
        }
        self.advice.iter().try_for_each(|advice| writeln!(f, "  - {}", printable(advice)))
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
