//! Where a warp reconverges: at a branch's immediate post-dominator, found by the algorithm of
//! Cooper, Harvey and Kennedy on the reversed graph. Paths that can only trap are left out.

use crate::instruction::{Instruction, Operation};

/// For each instruction, the first that all paths from it reach; the count stands for the exit.
pub fn meetings(instructions: &[Instruction]) -> Vec<usize> {
    let exit = instructions.len();
    let successors = |(at, instruction): (usize, &Instruction)| {
        let (mut next, falls_through) = match &instruction.operation {
            Operation::Branch { targets, .. } => (targets.clone(), false),
            Operation::Return => (vec![exit], false),
            Operation::Trap => (Vec::new(), false),
            _ => (Vec::new(), true),
        };
        next.extend((falls_through || instruction.guard.is_some()).then_some(at + 1));
        next
    };
    let successors: Vec<Vec<usize>> = instructions.iter().enumerate().map(successors).collect();
    let mut predecessors = vec![Vec::new(); exit + 1];
    successors
        .iter()
        .enumerate()
        .for_each(|(at, next)| next.iter().for_each(|&next| predecessors[next].push(at)));

    let (mut order, mut rank, mut seen, mut stack) =
        (Vec::new(), vec![0; exit + 1], vec![false; exit + 1], vec![exit]);
    while let Some(&at) = stack.last() {
        match predecessors[at].pop() {
            Some(earlier) => stack.extend((!std::mem::replace(&mut seen[earlier], true)).then_some(earlier)),
            None => {
                rank[at] = order.len();
                order.extend(stack.pop());
            }
        }
    }

    let mut meetings = vec![None; exit + 1];
    meetings[exit] = Some(exit);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &at in order.iter().rev().skip(1) {
            let common = |mut a: usize, mut b: usize| {
                while a != b {
                    let lower = if rank[a] < rank[b] { &mut a } else { &mut b };
                    *lower = meetings[*lower].unwrap_or(exit);
                }
                a
            };
            let meeting =
                successors[at].iter().copied().filter(|&next| meetings[next].is_some()).reduce(common);
            changed |= std::mem::replace(&mut meetings[at], meeting) != meeting;
        }
    }
    meetings.iter().map(|meeting| meeting.unwrap_or(exit)).collect()
}
