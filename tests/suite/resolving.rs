//! Constraints, survivors, stable ids and assignments on random tables, against naive versions that try every pair.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use hyperblocker::{
    Answer, Assignment, Blocker, Keep, Matches, Matching, Options, Output, Resolution, Rules, Table, Ties,
    Truth,
};

use crate::properties::seeds;
use crate::support::cpu_configurations;

const HEADERS: [&str; 6] = ["id", "place", "source", "email", "note", "amount"];
const SCORE: &str = "difference(number(t.place), number(s.place))";
const RULE: &str = "near: difference(number(t.place), number(s.place)) <= 3";

type Row = [String; 6];
type Pair = (usize, usize);
type Lines = Vec<Vec<String>>;

/// One or two tables, whose rows are numbered through both. A row's id is that number.
struct Job {
    rows: Vec<Row>,
    first_right: Option<usize>,
    labels: BTreeMap<Pair, bool>,
    options: Options,
}

impl Job {
    fn new(random: &mut Rng, most_rows: usize, options: &Options) -> Self {
        let count = random.usize(2..=most_rows);
        let span = random.usize(1..4 * count);
        let row = |id: usize| {
            let mut one_of = |cells: &[&str]| cells[random.usize(..cells.len())].to_owned();
            let [source, email] =
                [one_of(&["a", "A ", "b", "c", "d", "e", ""]), one_of(&["x", "X", "y", "", "", "NA"])];
            let [note, amount] =
                [one_of(&["p", "P", "q", "", "NA"]), one_of(&["9", "10", "-2.5", "10.0", ""])];
            [id.to_string(), random.usize(..span).to_string(), source, email, note, amount]
        };
        let rows = (0..count).map(row).collect();
        let mut options = options.clone();
        options.nulls = vec!["NA".into()];
        let mut job = Self {
            rows,
            first_right: random.bool().then(|| random.usize(1..count)),
            labels: BTreeMap::new(),
            options,
        };
        let possible = job.possible();
        job.labels.extend(
            (0..random.usize(..4)).map(|_| (possible[random.usize(..possible.len())], random.bool())),
        );
        job
    }

    fn possible(&self) -> Vec<Pair> {
        let all = (0..self.rows.len()).flat_map(|a| (a + 1..self.rows.len()).map(move |b| (a, b)));
        all.filter(|&(a, b)| self.first_right.is_none_or(|first| a < first && b >= first)).collect()
    }

    fn distance(&self, (a, b): Pair) -> usize {
        self.rows[a][1].parse::<usize>().unwrap().abs_diff(self.rows[b][1].parse().unwrap())
    }

    /// The rule's pairs, from best to worst.
    fn pairs(&self) -> Vec<Pair> {
        let mut pairs = Vec::from_iter(self.possible().into_iter().filter(|&pair| self.distance(pair) <= 3));
        pairs.sort_by_key(|&pair| self.distance(pair));
        pairs
    }

    fn labelled(&self, label: bool) -> Vec<Pair> {
        self.labels.keys().copied().filter(|pair| self.labels[pair] == label).collect()
    }

    fn value(&self, row: usize, column: usize) -> Option<String> {
        Some(self.rows[row][column].trim().to_lowercase()).filter(|value| !["", "na"].contains(&&**value))
    }

    fn tables(&self) -> (Table, Option<Table>) {
        let (left, right) = self.rows.split_at(self.first_right.unwrap_or(self.rows.len()));
        let table = |rows| Table::from_rows("rows", HEADERS, rows).unwrap();
        (table(left), self.first_right.map(|_| table(right)))
    }

    fn resolution(&self) -> Resolution {
        let lines =
            self.labels.iter().map(|(&(a, b), &label)| [a, b, label.into()].map(|number| number.to_string()));
        let mut resolution = Resolution::default();
        resolution.labels = Some(
            Truth::from_table(Table::from_rows("labels", ["left_id", "right_id", "label"], lines).unwrap())
                .unwrap(),
        );
        resolution
    }

    fn rules() -> Rules {
        Rules::parse(RULE).unwrap().scored_by(SCORE).unwrap()
    }

    fn prepared(&self, output: &Output, resolution: &Resolution) -> (Blocker, Output) {
        let (left, right) = self.tables();
        let mut output = output.clone();
        output.resolve(resolution, &left, right.as_ref(), &self.options).unwrap();
        if output.dedupe {
            output.show_columns(&left, right.as_ref(), None).unwrap();
        }
        (Blocker::new(&Self::rules(), left, right, &self.options).unwrap(), output)
    }

    fn run(
        &self,
        output: &Output,
        resolution: &Resolution,
    ) -> hyperblocker::Result<(Lines, hyperblocker::Stats)> {
        let (blocker, output) = self.prepared(output, resolution);
        let mut bytes = Vec::new();
        blocker.write(&output, "memory", &mut bytes).map(|stats| (lines(bytes), stats))
    }

    /// The same through `dedupe` or `link`.
    fn answer(&self, output: &Output, resolution: &Resolution, matches: Option<Matches>) -> Lines {
        let mut matching = Matching::default();
        matching.rules = Some(Self::rules());
        matching.resolution = resolution.clone();
        matching.matches = matches;
        let answer = match self.tables() {
            (table, None) => Answer::dedupe(table, &matching, &self.options),
            (left, Some(right)) => Answer::link(left, right, &matching, &self.options),
        };
        let mut bytes = Vec::new();
        answer.unwrap().write(output, "memory", &mut bytes).unwrap();
        lines(bytes)
    }

    /// The clusters that `--clusters` has written, each with its id and its rows in order.
    fn clusters(&self, lines: &Lines) -> Vec<(String, Vec<usize>)> {
        let id = 1 + usize::from(self.first_right.is_some());
        let clusters = lines.chunk_by(|a, b| a[0] == b[0]);
        clusters
            .map(|rows| (rows[0][0].clone(), rows.iter().map(|row| row[id].parse().unwrap()).collect()))
            .collect()
    }
}

fn lines(bytes: Vec<u8>) -> Lines {
    let text = String::from_utf8(bytes).unwrap();
    text.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

/// Many small jobs, on each configuration in turn.
fn jobs(most_rows: usize, mut check: impl FnMut(Job, &mut Rng)) {
    let configurations = cpu_configurations();
    for (seed, options) in seeds(240).zip(configurations.iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        check(Job::new(&mut random, most_rows, options), &mut random);
    }
}

fn with_clusters() -> Output {
    let mut output = Output::default();
    output.clusters = true;
    output
}

#[test]
fn clusters_are_those_of_joining_each_pair_in_turn_and_break_no_constraint() {
    jobs(24, |job, random| {
        let [is_distinct, agrees] = [random.bool(), random.bool()];
        let mut output = with_clusters();
        output.max_cluster = (random.u8(..3) == 0).then(|| random.usize(1..6));
        output.witness = random.bool();
        let mut resolution = job.resolution();
        resolution.distinct.extend(is_distinct.then(|| "source".into()));
        resolution.agree.extend(agrees.then(|| "email".into()));
        resolution.keep = Some(Keep::First);
        let is_sound = |rows: &[usize]| {
            let suit = |a: usize, b: usize| {
                let [sources, emails] = [2, 3].map(|column| job.value(a, column).zip(job.value(b, column)));
                job.labels.get(&(a, b)) != Some(&false)
                    && sources.is_none_or(|(x, y)| !is_distinct || x != y)
                    && emails.is_none_or(|(x, y)| !agrees || x == y)
            };
            output.max_cluster.is_none_or(|most| rows.len() <= most)
                && rows.iter().all(|&a| rows.iter().all(|&b| a >= b || suit(a, b)))
        };
        let mut expected = Vec::from_iter((0..job.rows.len()).map(|row| vec![row]));
        let mut tree = BTreeSet::new();
        let mut join = |(a, b): Pair| {
            let [ours, theirs] =
                [a, b].map(|row| expected.iter().position(|rows| rows.contains(&row)).unwrap());
            let both = Vec::from_iter(BTreeSet::from_iter(
                [ours, theirs].iter().flat_map(|&at| expected[at].clone()),
            ));
            let may_join = is_sound(&both);
            if may_join && ours != theirs {
                expected[ours.min(theirs)] = both;
                expected.remove(ours.max(theirs));
                tree.insert((a, b));
            }
            may_join
        };
        let result = job.run(&output, &resolution);
        if !job.labelled(true).into_iter().all(&mut join) {
            return assert!(result.unwrap_err().to_string().contains("the labels say that"));
        }
        let skipped = job.pairs().into_iter().filter(|&pair| !join(pair)).count();
        let (lines, stats) = result.unwrap();
        let clusters = Vec::from_iter(job.clusters(&lines).into_iter().map(|(_, rows)| rows));
        assert_eq!(clusters, expected);
        assert!(clusters.iter().all(|rows| is_sound(rows)) && lines.len() == job.rows.len());
        assert_eq!(stats.skipped_joins.unwrap_or(0), skipped as u64);
        if output.witness {
            let id = 1 + usize::from(job.first_right.is_some());
            let joins = lines.iter().filter_map(|line| {
                let [row, through] = [line[id].parse::<usize>().ok()?, line[2 * id].parse().ok()?];
                let pair = (row.min(through), row.max(through));
                let rule = if job.labels.contains_key(&pair) { "label" } else { "near" };
                assert_eq!(line[2 * id + 1..], [rule, &job.distance(pair).to_string()]);
                Some(pair)
            });
            assert_eq!(BTreeSet::from_iter(joins), tree);
        }
        if job.first_right.is_none() && output.max_cluster.is_none() {
            assert_eq!(job.answer(&output, &resolution, None), lines);
        }

        let matches = Vec::from_iter(job.possible().into_iter().step_by(3));
        let truth = Table::from_rows(
            "truth",
            ["a", "b"],
            matches.iter().map(|&(a, b)| [a.to_string(), b.to_string()]),
        );
        let (blocker, output) = job.prepared(&output, &resolution);
        let scored = blocker.evaluate_in(&Truth::from_table(truth.unwrap()).unwrap(), &output).unwrap();
        let count = |pairs: &[Pair]| {
            pairs
                .iter()
                .filter(|(a, b)| clusters.iter().any(|rows| rows.contains(a) && rows.contains(b)))
                .count() as u64
        };
        assert_eq!((scored.pairs, scored.found), (count(&job.possible()), count(&matches)));
    });
}

#[test]
fn the_survivor_is_the_preferred_row_and_filling_invents_no_value() {
    jobs(24, |job, random| {
        let amount = || "amount".to_owned();
        let all = [
            Keep::First,
            Keep::Last,
            Keep::Fullest,
            Keep::Commonest,
            Keep::Max(amount()),
            Keep::Min(amount()),
            Keep::Max("source".into()),
        ];
        let keep = all[random.usize(..all.len())].clone();
        let mut expected = Vec::new();
        let mut resolution = Resolution::default();
        let clusters = job.clusters(&job.run(&with_clusters(), &resolution).unwrap().0);
        resolution.keep = Some(keep.clone());
        resolution.fill = random.bool();
        for (_, rows) in clusters {
            let merit = |row: usize| {
                let filled = (0..6).filter_map(|column| job.value(row, column)).count() as i64;
                let cells = rows.iter().flat_map(|&other| (0..6).map(move |column| (other, column)));
                let shared = cells.filter(|&(other, column)| {
                    other != row
                        && job.value(row, column).is_some()
                        && job.value(row, column) == job.value(other, column)
                });
                let tenths = job.value(row, 5).map(|amount| (10.0 * amount.parse::<f64>().unwrap()) as i64);
                match &keep {
                    Keep::Last => Some(row as i64),
                    Keep::Fullest => Some(filled),
                    Keep::Commonest => Some(10 * shared.count() as i64 + filled),
                    Keep::Max(column) if column == "source" => {
                        job.value(row, 2).map(|text| text.as_bytes()[0].into())
                    }
                    Keep::Max(_) => tenths,
                    Keep::Min(_) => tenths.map(|tenths| -tenths),
                    _ => None,
                }
            };
            let mut order = rows.clone();
            order.sort_by_key(|&row| std::cmp::Reverse(merit(row)));
            let cell = |column: usize| {
                let filler = order.iter().find(|&&row| resolution.fill && job.value(row, column).is_some());
                job.rows[*filler.unwrap_or(&order[0])][column].clone()
            };
            expected.push((order[0], Vec::from_iter((0..6).map(cell))));
        }
        expected.sort();
        let expected = Vec::from_iter(expected.into_iter().map(|(_, cells)| cells));
        let mut output = Output::default();
        output.dedupe = true;
        assert_eq!(job.run(&output, &resolution).unwrap().0, expected, "{keep:?}");
        if job.first_right.is_none() {
            assert_eq!(job.answer(&output, &resolution, None), expected, "{keep:?}");
        }
    });
}

#[test]
fn clusters_keep_their_earlier_ids() {
    jobs(24, |mut job, random| {
        let prefix = if random.bool() { "" } else { "E" };
        let mut resolution = Resolution::default();
        let (mut earlier, _) = job.run(&with_clusters(), &resolution).unwrap();
        earlier
            .iter_mut()
            .for_each(|line| line[0] = format!("{prefix}{}", 99 - 2 * line[0].parse::<u32>().unwrap()));
        let headers = ["cluster_id"].into_iter().chain(job.first_right.map(|_| "table")).chain(["id"]);
        resolution.previous = Some(Table::from_rows("earlier", headers, &earlier).unwrap());
        assert_eq!(job.run(&with_clusters(), &resolution).unwrap().0, earlier);

        let had = BTreeMap::from_iter(
            job.clusters(&earlier)
                .into_iter()
                .flat_map(|(id, rows)| rows.into_iter().map(move |row| (row, id.clone()))),
        );
        job.rows.iter_mut().for_each(|row| {
            row[1] = if random.u8(..3) == 0 { random.u8(..60).to_string() } else { row[1].clone() }
        });
        let clusters = job.clusters(&job.run(&with_clusters(), &resolution).unwrap().0);
        let holders = |rows: &[usize], id: &String| rows.iter().filter(|row| had[row] == *id).count();
        let wanted = |rows: &[usize]| {
            rows.iter().rev().map(|row| &had[row]).max_by_key(|id| holders(rows, id)).unwrap()
        };
        let mut fresh = 98..;
        for (id, rows) in &clusters {
            let rivals =
                clusters.iter().rev().map(|(_, rows)| rows).filter(|other| wanted(other) == wanted(rows));
            match rivals.max_by_key(|other| (other.len(), holders(other, wanted(rows)))) == Some(rows) {
                true => assert_eq!(id, wanted(rows)),
                false => assert_eq!(*id, format!("{prefix}{}", fresh.next().unwrap())),
            }
        }
    });
}

/// The most pairs that share no row, and the least total distance of so many, as a negative number.
fn best_choice(job: &Job, pairs: &[Pair]) -> (usize, i64) {
    let Some((&(a, b), rest)) = pairs.split_first() else { return (0, 0) };
    let free =
        Vec::from_iter(rest.iter().copied().filter(|&(x, y)| ![x, y].contains(&a) && ![x, y].contains(&b)));
    let (count, total) = best_choice(job, &free);
    best_choice(job, rest).max((count + 1, total - job.distance((a, b)) as i64))
}

#[test]
fn the_optimal_assignment_equals_brute_force_and_the_greedy_one_counts_its_ties() {
    jobs(11, |job, random| {
        let mut output = Output::default();
        output.one_to_one = true;
        let mut resolution = job.resolution();
        resolution.ties = if random.bool() { Ties::First } else { Ties::Unmatched };
        let matches = job.labelled(true);
        let rows_of = |pairs: &[Pair]| Vec::from_iter(pairs.iter().flat_map(|&(a, b)| [a, b]));
        let shares_no_row = |pairs: &[Pair]| BTreeSet::from_iter(rows_of(pairs)).len() == 2 * pairs.len();
        if !shares_no_row(&matches) {
            return assert!(job.run(&output, &resolution).unwrap_err().to_string().contains("one partner"));
        }
        let mut open = job.pairs();
        open.retain(|&pair| {
            !job.labels.contains_key(&pair) && shares_no_row(&[&matches[..], &[pair]].concat())
        });
        let tied = Vec::from_iter((0..job.rows.len()).filter(|&row| {
            let mut own =
                open.iter().filter(|pair| pair.0 == row || pair.1 == row).map(|&pair| job.distance(pair));
            own.next().is_some_and(|best| own.next() == Some(best))
        }));
        open.retain(|(a, b)| resolution.ties == Ties::First || !(tied.contains(a) || tied.contains(b)));
        let pairs_of = |lines: Lines| {
            let mut pairs = Vec::from_iter(
                lines.iter().filter_map(|line| line[0].parse().ok().zip(line[1].parse().ok())),
            );
            pairs.sort_unstable();
            pairs
        };
        for assignment in [Assignment::Greedy, Assignment::Optimal] {
            resolution.assignment = assignment;
            let (lines, stats) = job.run(&output, &resolution).unwrap();
            let taken: Vec<Pair> = pairs_of(lines);
            let chosen = Vec::from_iter(taken.iter().copied().filter(|pair| !matches.contains(pair)));
            assert!(
                shares_no_row(&taken)
                    && taken.len() == chosen.len() + matches.len()
                    && chosen.iter().all(|pair| open.contains(pair))
            );
            if assignment == Assignment::Optimal {
                let total = chosen.iter().map(|&pair| job.distance(pair) as i64).sum::<i64>();
                assert_eq!((chosen.len(), -total), best_choice(&job, &open));
            } else {
                let mut greedy = Vec::new();
                open.iter().for_each(|&pair| {
                    greedy.extend(shares_no_row(&[&greedy[..], &[pair]].concat()).then_some(pair))
                });
                assert_eq!(BTreeSet::from_iter(&chosen), BTreeSet::from_iter(&greedy));
            }
            let outbid = BTreeSet::from_iter(rows_of(&open)).len() - 2 * chosen.len();
            assert_eq!(
                [stats.tied_rows, stats.outbid_rows],
                [tied.len(), outbid].map(|count| Some(count as u64))
            );
            if job.first_right.is_some() {
                assert_eq!(
                    pairs_of(job.answer(&Output::default(), &resolution, Some(Matches::OneToOne))),
                    taken
                );
            }
        }
        let all = BTreeSet::from_iter(
            job.pairs().into_iter().chain(matches).filter(|pair| job.labels.get(pair) != Some(&false)),
        );
        assert_eq!(pairs_of(job.run(&Output::default(), &job.resolution()).unwrap().0), Vec::from_iter(all));
    });
}

/// On a line, some best choice never has two pairs that cross, so a table over both sorted lists finds its worth.
#[test]
fn the_optimal_assignment_is_right_on_long_chains_of_pairs() {
    jobs(160, |mut job, random| {
        job.labels.clear();
        let first_right = *job.first_right.get_or_insert(1);
        let span = job.rows.len();
        job.rows.iter_mut().for_each(|row| row[1] = random.usize(..span).to_string());
        let [left, right] = [0..first_right, first_right..span].map(|rows| {
            let mut rows = Vec::from_iter(rows);
            rows.sort_by_key(|&row| job.rows[row][1].parse::<usize>().unwrap());
            rows
        });
        let mut best = vec![vec![(0, 0); right.len() + 1]; left.len() + 1];
        for (i, j) in (0..left.len()).flat_map(|i| (0..right.len()).map(move |j| (i, j))) {
            let distance = job.distance((left[i], right[j])) as i64;
            let with_pair = if distance <= 3 { (best[i][j].0 + 1, best[i][j].1 - distance) } else { (0, 0) };
            best[i + 1][j + 1] = with_pair.max(best[i][j + 1]).max(best[i + 1][j]);
        }
        let mut output = Output::default();
        output.one_to_one = true;
        let mut resolution = Resolution::default();
        resolution.assignment = Assignment::Optimal;
        let (lines, _) = job.run(&output, &resolution).unwrap();
        let total = lines
            .iter()
            .map(|line| job.distance((line[0].parse().unwrap(), line[1].parse().unwrap())) as i64);
        assert_eq!((lines.len(), -total.sum::<i64>()), best[left.len()][right.len()]);
    });
}

#[cfg(feature = "cuda")]
#[test]
fn a_gpu_gives_the_same_clusters_and_assignments() {
    for (seed, options) in seeds(9).zip(crate::gpu::configurations().iter().cycle()) {
        let [on_gpu, on_cpu] = [options, &cpu_configurations()[0]].map(|options| {
            let job = Job::new(&mut Rng::with_seed(seed), 60, options);
            let mut resolution = Resolution::default();
            let mut output = with_clusters();
            resolution.distinct = vec!["source".into()];
            output.witness = true;
            output.one_to_one = seed % 2 == 1;
            resolution.assignment = if output.one_to_one { Assignment::Optimal } else { Assignment::Greedy };
            job.run(&output, &resolution).unwrap().0
        });
        assert_eq!(on_gpu, on_cpu);
    }
}
