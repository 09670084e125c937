//! Executes a warp: 32 lanes in step, with a stack of the paths that they have parted onto.
//!
//! This is stricter than hardware since Volta, which lets parted lanes wait for each other: here
//! a vote, a shuffle or a barrier that finds a lane absent is an error.

use crate::arithmetic::{Type, with_carry};
use crate::counts::Counts;
use crate::instruction::{Address, Operation, Register, Space};
use crate::memory::{CONSTANTS, GARBAGE, LOCAL, Memory, SHARED};
use crate::parse::Kernel;
use crate::settings::Model;
use crate::{Result, Status};

pub const LANES: usize = 32;

/// What a launch's warps share.
pub struct Shared<'a> {
    pub kernel: &'a Kernel,
    pub parameters: Vec<u8>,
    pub constants: Vec<u8>,
    pub memory: &'a mut Memory,
    /// The shared memory of the block that is running.
    pub block_memory: Vec<u8>,
    pub counts: &'a mut Counts,
    pub model: Model,
}

struct Path {
    at: usize,
    lanes: u32,
    /// Where these lanes join the path below.
    until: usize,
}

#[derive(Default)]
pub struct Warp {
    registers: Vec<[u64; LANES]>,
    carries: u32,
    local: Vec<u8>,
    paths: Vec<Path>,
    /// The lanes that have not exited.
    alive: u32,
    /// The place of the barrier that it waits at.
    pub barrier: Option<usize>,
}

fn each(mut lanes: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then(|| lanes.trailing_zeros() as usize);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}

impl Warp {
    /// Starts on the threads from `first` of a block. Registers keep what an earlier warp left in them.
    pub fn start(&mut self, kernel: &Kernel, first: u32, [threads, block, blocks]: [u32; 3]) {
        self.registers.resize(kernel.registers, [u64::from_le_bytes([GARBAGE; 8]); LANES]);
        self.local.resize(kernel.local_bytes * LANES, GARBAGE);
        kernel.constants.iter().for_each(|&(register, value)| self.registers[register] = [value; LANES]);
        for lane in 0..LANES {
            let special = [first + lane as u32, threads, block, blocks, lane as u32];
            self.registers
                .iter_mut()
                .zip(special)
                .for_each(|(register, value)| register[lane] = value.into());
        }
        self.alive = u32::MAX >> (first + LANES as u32).saturating_sub(threads);
        self.paths = vec![Path { at: 0, lanes: self.alive, until: usize::MAX }];
        self.barrier = None;
    }

    pub fn has_exited(&self) -> bool {
        self.alive == 0
    }

    /// Runs up to `budget` instructions, and returns how many it ran.
    pub fn run(&mut self, shared: &mut Shared, budget: u64) -> Result<u64> {
        let (kernel, mut done) = (shared.kernel, 0);
        while let Some(path) =
            self.paths.last_mut().filter(|_| done < budget && self.barrier.is_none() && self.alive != 0)
        {
            let (at, present) = (path.at, path.lanes & self.alive);
            if at == path.until || present == 0 {
                self.paths.pop();
                continue;
            }
            path.at += 1;
            let instruction = kernel.instructions.get(at).ok_or(Status::ILLEGAL_INSTRUCTION)?;
            let lanes =
                instruction.guard.map_or(present, |(guard, wanted)| self.votes(guard, present, wanted));
            done += 1;
            shared.counts.instructions += 1;
            shared.counts.active_threads += u64::from(present.count_ones());
            self.execute(shared, at, present, lanes)
                .inspect_err(|status| eprintln!("simulated GPU: {status:?} at `{}`", instruction.text))?;
        }
        Ok(done)
    }

    fn votes(&self, predicate: Register, lanes: u32, wanted: bool) -> u32 {
        let all = self.registers[predicate]
            .iter()
            .enumerate()
            .fold(0, |bits, (lane, &value)| bits | (value as u32 & 1) << lane);
        lanes & if wanted { all } else { !all }
    }

    /// `lanes` are those of `present` whose guard holds.
    #[inline(always)]
    fn execute(&mut self, shared: &mut Shared, at: usize, present: u32, lanes: u32) -> Result {
        let registers = &mut self.registers[..];
        match shared.kernel.instructions[at].operation {
            Operation::Compute { function, kind, to, from: [a, b, c, d] } => {
                let mut results =
                    function(kind, [&registers[a], &registers[b], &registers[c], &registers[d]]);
                if shared.model.miscomputes && shared.kernel.instructions[at].text.starts_with("xor.b64") {
                    results = results.map(|result| result | 0xff00_0000);
                }
                match lanes {
                    u32::MAX => registers[to] = results,
                    _ => each(lanes).for_each(|lane| registers[to][lane] = results[lane]),
                }
            }
            Operation::Carry { kind, subtracts, takes, gives, to, from: [a, b] } => {
                for lane in each(lanes) {
                    let (result, carry) = with_carry(
                        kind,
                        subtracts,
                        registers[a][lane],
                        registers[b][lane],
                        takes && self.carries >> lane & 1 == 1,
                    );
                    registers[to][lane] = result;
                    if gives {
                        self.carries = self.carries & !(1 << lane) | u32::from(carry) << lane;
                    }
                }
            }
            Operation::Pack { bits, to, ref parts } => each(lanes).for_each(|lane| {
                registers[to][lane] = parts
                    .iter()
                    .rev()
                    .fold(0, |word, &part| word << bits | (registers[part][lane] % (1 << bits)));
            }),
            Operation::Unpack { bits, ref parts, from } => each(lanes).for_each(|lane| {
                let word = registers[from][lane];
                (0..).zip(parts).for_each(|(index, &part)| registers[part][lane] = word >> (index * bits));
            }),
            Operation::Load { kind, ref to, address } => {
                for lane in each(lanes) {
                    let bytes = access(
                        shared,
                        &mut self.local,
                        lane,
                        address,
                        registers[address.base][lane],
                        kind,
                        to.len(),
                    )?;
                    for (index, &to) in to.iter().enumerate() {
                        registers[to][lane] = kind.value(read(kind, bytes, index)) as u64;
                    }
                }
            }
            Operation::Store { kind, address, ref from } => {
                for lane in each(lanes) {
                    let bytes = access(
                        shared,
                        &mut self.local,
                        lane,
                        address,
                        registers[address.base][lane],
                        kind,
                        from.len(),
                    )?;
                    bytes
                        .chunks_mut(kind.bits as usize / 8)
                        .zip(from)
                        .for_each(|(bytes, &from)| write(bytes, registers[from][lane]));
                }
            }
            Operation::Atomic { function, kind, to, address, from: [a, b] } => {
                for lane in each(lanes) {
                    let bytes = access(
                        shared,
                        &mut self.local,
                        lane,
                        address,
                        registers[address.base][lane],
                        kind,
                        1,
                    )?;
                    let old = read(kind, bytes, 0);
                    write(bytes, function(kind, [old, registers[a][lane], registers[b][lane]]));
                    registers[to][lane] = old;
                }
            }
            Operation::Ballot { to, vote, members } => {
                self.check_members(members, lanes)?;
                let votes = self.votes(vote, lanes, true);
                each(lanes).for_each(|lane| self.registers[to][lane] = votes.into());
            }
            Operation::Shuffle { to, value, lane: source, limits, members } => {
                self.check_members(members, lanes)?;
                let values = self.registers[value];
                for lane in each(lanes) {
                    let (wanted, limits) = (
                        self.registers[source][lane] as usize % LANES,
                        self.registers[limits][lane] as usize,
                    );
                    let (segment, clamp) = ((limits >> 8) % LANES, limits % LANES);
                    let (from, last) =
                        (lane & segment | wanted & !segment, lane & segment | clamp & !segment);
                    self.registers[to][lane] = values[if from <= last { from } else { lane }];
                }
            }
            Operation::Branch { index, ref targets } => {
                return self.branch(shared, at, (present, lanes), index, targets);
            }
            Operation::Barrier if lanes == self.alive => self.barrier = Some(at),
            Operation::Event(number) => shared.counts.events[number] += u64::from(lanes.count_ones()),
            Operation::Return => self.alive &= !lanes,
            Operation::Barrier | Operation::Trap if lanes == 0 => {}
            Operation::Barrier => return Err(Status::ILLEGAL_INSTRUCTION),
            Operation::Trap => return Err(Status::LAUNCH_FAILED),
        }
        Ok(())
    }

    fn check_members(&self, members: Register, lanes: u32) -> Result {
        let agrees = |lane: usize| self.registers[members][lane] as u32 & self.alive == lanes;
        if each(lanes).all(agrees) { Ok(()) } else { Err(Status::ILLEGAL_INSTRUCTION) }
    }

    #[inline(always)]
    fn branch(
        &mut self,
        shared: &mut Shared,
        at: usize,
        (present, lanes): (u32, u32),
        index: Option<Register>,
        targets: &[usize],
    ) -> Result {
        let top = self.paths.len() - 1;
        shared.counts.branches += 1;
        if index.is_none() && (lanes == present || lanes == 0) {
            self.paths[top].at = if lanes == 0 { at + 1 } else { targets[0] };
            return Ok(());
        }
        let mut ways: Vec<(usize, u32)> = Vec::new();
        for lane in each(present) {
            let choice = index.map_or(0, |index| self.registers[index][lane] as u32 as usize);
            let target = if lanes >> lane & 1 == 0 {
                at + 1
            } else {
                *targets.get(choice).ok_or(Status::ILLEGAL_INSTRUCTION)?
            };
            match ways.iter_mut().find(|way| way.0 == target) {
                Some(way) => way.1 |= 1 << lane,
                None => ways.push((target, 1 << lane)),
            }
        }
        shared.counts.divergent_branches += u64::from(ways.len() > 1);
        let until = shared.kernel.meetings[at];
        self.paths[top].at = until;
        // A path with nothing left to do is dropped now, so that a loop does not grow the stack.
        if self.paths[top].until == until {
            self.paths.pop();
        }
        self.paths.extend(ways.into_iter().filter(|&(at, _)| at != until).map(|(at, lanes)| Path {
            at,
            lanes,
            until,
        }));
        Ok(())
    }
}

#[inline(always)]
fn access<'a>(
    shared: &'a mut Shared,
    local: &'a mut [u8],
    lane: usize,
    address: Address,
    base: u64,
    kind: Type,
    elements: usize,
) -> Result<&'a mut [u8]> {
    let base = if address.space == Space::Shared { base & 0xffff_ffff } else { base };
    let (at, count) = (base.wrapping_add(address.offset), kind.bits as usize / 8 * elements);
    if at & (count as u64 - 1) != 0 {
        return Err(Status::MISALIGNED_ADDRESS);
    }
    let within = |bytes: &'a mut [u8], offset: u64| bytes.get_mut(offset as usize..)?.get_mut(..count);
    let found = match (address.space, at) {
        (Space::Generic | Space::Shared, SHARED..0x200_0000) => within(&mut shared.block_memory, at - SHARED),
        (Space::Generic | Space::Global, ..LOCAL) => shared.memory.bytes(at, count),
        (Space::Generic, LOCAL..CONSTANTS) => {
            within(&mut local[lane * shared.kernel.local_bytes..][..shared.kernel.local_bytes], at - LOCAL)
        }
        (Space::Generic | Space::Global, CONSTANTS..) => within(&mut shared.constants, at - CONSTANTS),
        (Space::Parameters, _) => within(&mut shared.parameters, at),
        _ => None,
    };
    found.ok_or(Status::ILLEGAL_ADDRESS)
}

#[inline(always)]
fn read(kind: Type, bytes: &[u8], index: usize) -> u64 {
    match kind.bits {
        8 => bytes[index].into(),
        16 => u16::from_le_bytes(bytes.as_chunks().0[index]).into(),
        32 => u32::from_le_bytes(bytes.as_chunks().0[index]).into(),
        _ => u64::from_le_bytes(bytes.as_chunks().0[index]),
    }
}

fn write(bytes: &mut [u8], value: u64) {
    bytes.copy_from_slice(&value.to_le_bytes()[..bytes.len()]);
}
