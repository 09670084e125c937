//! Resolves some whole connected components of a job's pairs, with the code of one machine. No constraint, label or assignment
//! reaches from one component into another, so they give there what they give in the whole tables.

use foldhash::HashMap;
use serde::Serialize;

use super::driver::Driver;
use super::message::{decoded, encoded};
use super::{Cluster, Sizing};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::Result;
use crate::base::ids::Pair;
use crate::base::option::{MATCHES, ONE_TO_ONE};
use crate::base::parallel::lock;
use crate::encode::Encoded;
use crate::engine::{Engine, Options};
use crate::exec::Emit;
use crate::output::{Output, Shape};
use crate::resolution::{Arranged, Keep, Resolution, ValueOrder, namer, ordering};
use crate::resolve::{Contest, Joining, Listing, Records, Resolver, Roster, Stack, Supply};
use crate::rules::Rules;
use crate::table::{Ids, Table};

/// Some whole connected components of a job's pairs, which one task resolves as one machine would.
pub struct Components {
    /// Their rows, in order, with the cells that the resolution reads.
    pub tables: Vec<Table>,
    /// For each table, one with just the column `id`.
    pub ids: Vec<Table>,
    /// Each pair, with its place by the score.
    pub pairs: Vec<(Pair, u64)>,
    /// What [`value_order`] gave, if a row is kept by a column.
    pub order: Option<Vec<u8>>,
}

/// Rows are counted through both tables, and pairs by their place in [`Components::pairs`].
#[derive(Default, Serialize)]
pub struct Resolved {
    /// For a result of pairs, one column: those that are taken. For clusters: each row, the first row of its cluster, and any row
    /// and pair that it was joined through. For a deduplicated table, the row that each cell of each survivor is from.
    #[serde(skip)]
    pub columns: Vec<Vec<Option<u32>>>,
    clusters: u64,
    largest_cluster: u64,
    skipped_joins: u64,
    tied_rows: u64,
    outbid_rows: u64,
    /// The first of each of those two kinds.
    examples: [Option<u32>; 2],
    notes: Vec<String>,
}

/// Finds how the whole tables put the values of a column in order. `first_rows` have the first cells of each that are not blank.
pub fn value_order(
    cluster: &impl Cluster,
    column: &str,
    first_rows: Vec<Table>,
    sizing: &Sizing,
    options: &Options,
) -> Result<(Vec<u8>, Vec<String>)> {
    let Some(predicate) = ordering(column, &first_rows, options)? else {
        return Ok((encoded(&ValueOrder::Alphabetical)?, Vec::new()));
    };
    let bare =
        |table: &Table| Table::from_rows(table.name(), table.headers(), std::iter::empty::<[&str; 0]>());
    let tables = first_rows.iter().map(bare).collect::<Result<_>>()?;
    let (job, notes) =
        Driver::new(cluster, &Rules::parse_each(&[predicate])?, tables, sizing, options)?.formats()?;
    Ok((encoded(&ValueOrder::Compared(job.bound, job.formats))?, notes))
}

impl Components {
    /// `has_one_partner` stands in for [`Output::one_to_one`] in a link.
    pub fn resolve(
        mut self,
        output: &Output,
        has_one_partner: Option<[bool; 2]>,
        resolution: &Resolution,
        options: &Options,
    ) -> Result<Resolved> {
        let mut resolved = Resolved::default();
        let ids = self.ids.iter().map(|table| Ids::new(Ids::locate(table, None, &mut Vec::new())?));
        let ids = ids.collect::<Result<Vec<_>>>()?;
        let order: Option<ValueOrder> = self.order.as_deref().map(decoded).transpose()?;
        let arranged = Arranged::in_order(resolution, (&Keep::First, order.as_ref()), &self.tables, options)?;
        let resolver = arranged.resolver(&ids, options, &mut resolved.notes)?;
        let option = if has_one_partner.is_some() { MATCHES } else { ONE_TO_ONE };
        let has_one_partner = has_one_partner.unwrap_or([output.one_to_one; 2]);
        resolver.verdicts.check_partners(
            Stack::of(&ids),
            has_one_partner,
            &option.to_string(),
            &namer(&ids),
        )?;

        // The pairs are given, so the job that stands for the rows needs none of its own.
        let rules = Rules::parse("nothing: t.id = s.id and missing(t.id)")?;
        let rows =
            Encoded::of_tables(&rules, &mut self.ids, &Default::default(), Some(false), &mut Vec::new())?;
        let engine = Engine::new(rows, options)?;
        let pairs = Vec::from_iter(self.pairs.iter().map(|&(pair, _)| engine.encoded.encoded_pair(pair)));
        let giver = |emit: Emit| pairs.chunks(1 << 12).try_for_each(emit);
        let places = HashMap::from_iter(self.pairs.iter().copied());
        let contest = engine.inspecting(&[], |prepared| {
            let mut supply = Supply::given(prepared, &options.progress, &giver);
            supply.places = Some(&places);
            match output.shape()? {
                Shape::Pairs { .. } => self.list(has_one_partner, &resolver, &supply, &mut resolved),
                Shape::Clusters(joining) | Shape::Deduplicated(joining) => {
                    self.cluster((joining, output.dedupe), &ids, &resolver, &supply, &mut resolved)
                }
            }
        })?;
        let Contest { tied_rows, outbid_rows, tied, first_outbid } = contest.unwrap_or_default();
        Ok(Resolved { tied_rows, outbid_rows, examples: [tied.first().copied(), first_outbid], ..resolved })
    }

    fn numbers(&self) -> HashMap<Pair, u32> {
        self.pairs.iter().map(|&(pair, _)| pair).zip(0..).collect()
    }

    fn list(
        &self,
        has_one_partner: [bool; 2],
        resolver: &Resolver,
        supply: &Supply,
        resolved: &mut Resolved,
    ) -> Result<Option<Contest>> {
        let numbers = self.numbers();
        let taken = std::sync::Mutex::new(Vec::new());
        let (_, contest) =
            Listing { has_one_partner, ..Listing::default() }.run(resolver, supply, &|records| {
                if let Records::Pairs(pairs) = records {
                    lock(&taken).extend(pairs.iter().map(|pair| numbers.get(pair).copied()));
                }
                Ok(())
            })?;
        resolved.columns.push(std::mem::take(&mut *lock(&taken)));
        Ok(contest)
    }

    fn cluster(
        &self,
        (joining, is_table): (Joining, bool),
        ids: &[Ids],
        resolver: &Resolver,
        supply: &Supply,
        resolved: &mut Resolved,
    ) -> Result<Option<Contest>> {
        let stack = Stack::of(ids);
        let clustering = joining.run(resolver, supply, &namer(ids))?;
        resolved.clusters = clustering.cluster_sizes().count() as u64;
        resolved.largest_cluster = clustering.cluster_sizes().max().unwrap_or(0);
        resolved.skipped_joins = clustering.skipped.unwrap_or(0);
        let members = Roster::ordered(&clustering, &resolver.preference, stack);
        let roster = Roster::new(members, clustering.joins, resolver, stack, None);
        if is_table {
            let roster = roster.into_survivors(resolver);
            for index in 0..self.tables[0].headers().len() {
                let cells = ChunkedStrings::new(self.tables[0].column(index)?.texts());
                let fillers = roster
                    .members
                    .iter()
                    .map(|member| Some(roster.filler(member.row, |row| cells.get(row as usize))));
                resolved.columns.push(fillers.collect());
            }
        } else {
            let numbers = self.numbers();
            let rows = || 0..stack.all as u32;
            resolved.columns = vec![
                rows().map(Some).collect(),
                clustering.labels.into_iter().map(Some).collect(),
                rows().map(|row| Some(roster.witness(row)?.0)).collect(),
                rows().map(|row| numbers.get(&roster.witness(row)?.1.pair).copied()).collect(),
            ];
        }
        Ok(clustering.contest.map(|(_, contest)| contest))
    }
}
