//! Decoded instructions. Every operand is a register: constants get registers of their own.

use crate::arithmetic::{self, Function, Type};

pub type Register = usize;

/// Takes the old value and the sources of an atomic instruction, and gives the new value.
pub type Update = fn(Type, [u64; 3]) -> u64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Space {
    /// Global, local or shared memory, which have distinct addresses.
    Generic,
    /// Only global memory.
    Global,
    /// Only shared memory, by an address of 32 bits.
    Shared,
    Parameters,
}

#[derive(Clone, Copy)]
pub struct Address {
    pub space: Space,
    pub base: Register,
    pub offset: u64,
}

pub enum Operation {
    Compute {
        function: Function,
        kind: Type,
        to: Register,
        from: [Register; 4],
    },
    Carry {
        kind: Type,
        subtracts: bool,
        takes: bool,
        gives: bool,
        to: Register,
        from: [Register; 2],
    },
    Pack {
        bits: u32,
        to: Register,
        parts: Vec<Register>,
    },
    Unpack {
        bits: u32,
        parts: Vec<Register>,
        from: Register,
    },
    Load {
        kind: Type,
        to: Vec<Register>,
        address: Address,
    },
    Store {
        kind: Type,
        address: Address,
        from: Vec<Register>,
    },
    Atomic {
        function: Update,
        kind: Type,
        to: Register,
        address: Address,
        from: [Register; 2],
    },
    Ballot {
        to: Register,
        vote: Register,
        members: Register,
    },
    Shuffle {
        to: Register,
        value: Register,
        lane: Register,
        limits: Register,
        members: Register,
    },
    /// With no `index`, there is one target.
    Branch {
        index: Option<Register>,
        targets: Vec<usize>,
    },
    Barrier,
    Event(usize),
    Return,
    Trap,
}

pub struct Instruction {
    /// The predicate register, and the value that it must have.
    pub guard: Option<(Register, bool)>,
    pub operation: Operation,
    pub text: String,
}

/// Resolves the operands of the function being decoded.
pub trait Names {
    fn register(&mut self, operand: &str) -> Option<Register>;
    /// The instructions that a label, or a list of branch targets, stands for.
    fn targets(&self, label: &str) -> Option<Vec<usize>>;
}

/// `None` for an instruction, modifier or operand that the simulator does not know.
pub fn decode(opcode: &str, operands: &[&str], names: &mut impl Names) -> Option<Operation> {
    // Warps run one at a time, so every order and scope is met.
    let is_moot = |part: &&str| ["relaxed", "volatile", "sys", "gpu", "cta", "nc", "uni"].contains(part);
    let mut parts: Vec<&str> = opcode.split('.').filter(|part| !is_moot(part)).collect();
    let kind = parts.last().and_then(|last| Type::named(last)).inspect(|_| parts.truncate(parts.len() - 1));
    Some(match (&parts[..], operands) {
        (["ret" | "exit"], []) => Operation::Return,
        (["trap"], []) => Operation::Trap,
        (["bar", "sync"] | ["barrier", "sync", "aligned"], ["0"]) => Operation::Barrier,
        (["pmevent"], [number]) => Operation::Event(number.parse().ok().filter(|&number| number < 16)?),
        (["bra"], [label]) => Operation::Branch { index: None, targets: names.targets(label)? },
        (["brx", "idx"], [index, list]) => {
            Operation::Branch { index: Some(names.register(index)?), targets: names.targets(list)? }
        }
        (["vote", "sync", "ballot"], _) => {
            let [to, vote, members] = registers(operands, names)?.try_into().ok()?;
            Operation::Ballot { to, vote, members }
        }
        (["shfl", "sync", "idx"], _) => {
            let [to, value, lane, limits, members] = registers(operands, names)?.try_into().ok()?;
            Operation::Shuffle { to, value, lane, limits, members }
        }
        (["ld", modifiers @ ..], [to, at]) => {
            let to = vector(to, names)?;
            Operation::Load { kind: kind?, address: address(modifiers, to.len(), at, names)?, to }
        }
        (["st", modifiers @ ..], [at, from]) => {
            let from = vector(from, names)?;
            Operation::Store {
                kind: kind?,
                address: address(modifiers, from.len(), at, names)
                    .filter(|at| at.space != Space::Parameters)?,
                from,
            }
        }
        (["red", ..], [_, _]) => {
            decode(&opcode.replacen("red", "atom", 1), &[&["_"], operands].concat(), names)?
        }
        (["isspacep", _], [to, from]) => {
            let (function, kind) = (arithmetic::function(opcode)?.0, Type::named("u64")?);
            Operation::Compute { function, kind, to: names.register(to)?, from: [names.register(from)?; 4] }
        }
        (["atom", modifiers @ .., name], [to, at, sources @ ..]) => {
            let function: Update = match (*name, sources.len()) {
                ("cas", 2) => |t, [old, expected, new]| if t.unsigned(expected) == old { new } else { old },
                ("exch", 1) => |_, [_, new, ..]| new,
                ("add", 1) => |_, [old, more, _]| old.wrapping_add(more),
                ("and", 1) => |_, [old, bits, _]| old & bits,
                ("or", 1) => |_, [old, bits, _]| old | bits,
                ("min", 1) => |t, [old, other, _]| t.value(old).min(t.value(other)) as u64,
                ("max", 1) => |t, [old, other, _]| t.value(old).max(t.value(other)) as u64,
                _ => return None,
            };
            let from = [names.register(sources[0])?, names.register(sources[sources.len() - 1])?];
            Operation::Atomic {
                function,
                kind: kind.filter(|kind| !kind.is_float)?,
                to: names.register(to)?,
                address: address(modifiers, 1, at, names)?,
                from,
            }
        }
        (
            [name @ ("add" | "sub"), "cc"] | [name @ ("addc" | "subc"), "cc"] | [name @ ("addc" | "subc")],
            _,
        ) => {
            let [to, a, b] = registers(operands, names)?.try_into().ok()?;
            Operation::Carry {
                kind: kind?,
                subtracts: name.starts_with('s'),
                takes: name.ends_with('c'),
                gives: parts.len() == 2,
                to,
                from: [a, b],
            }
        }
        (["mov"], [to, from]) if from.starts_with('{') => {
            let parts = vector(from, names)?;
            Operation::Pack { bits: kind?.bits / parts.len() as u32, to: names.register(to)?, parts }
        }
        (["mov"], [to, from]) if to.starts_with('{') => {
            let parts = vector(to, names)?;
            Operation::Unpack { bits: kind?.bits / parts.len() as u32, parts, from: names.register(from)? }
        }
        (_, [to, sources @ ..]) => {
            let mut kind = kind?;
            if let (["cvt", target], false) = (&parts[..], kind.is_float) {
                // Narrowing keeps the low bits, which then extend as the target type says.
                kind =
                    Type::named(target).map(|target| if target.bits <= kind.bits { target } else { kind })?;
                parts.pop();
            }
            let find = if kind.is_float { crate::floats::function } else { arithmetic::function };
            let (function, _) = find(&parts.join(".")).filter(|&(_, count)| count == sources.len())?;
            let mut from = registers(sources, names)?;
            from.resize(4, from[0]);
            Operation::Compute { function, kind, to: names.register(to)?, from: from.try_into().ok()? }
        }
        _ => return None,
    })
}

fn registers(operands: &[&str], names: &mut impl Names) -> Option<Vec<Register>> {
    operands.iter().map(|operand| names.register(operand.trim())).collect()
}

fn vector(operand: &str, names: &mut impl Names) -> Option<Vec<Register>> {
    registers(&operand.trim_matches(['{', '}']).split(',').collect::<Vec<_>>(), names)
}

fn address(modifiers: &[&str], elements: usize, operand: &str, names: &mut impl Names) -> Option<Address> {
    let (space, shape) = match modifiers {
        ["param", shape @ ..] => (Space::Parameters, shape),
        ["global", shape @ ..] => (Space::Global, shape),
        ["shared", shape @ ..] => (Space::Shared, shape),
        ["local", shape @ ..] | shape => (Space::Generic, shape),
    };
    let inside = operand.strip_prefix('[')?.strip_suffix(']')?;
    let (base, offset) = inside.split_once('+').unwrap_or((inside, "0"));
    let fits = matches!((shape, elements), ([], 1) | (["v2"], 2) | (["v4"], 4));
    fits.then_some(Address { space, base: names.register(base)?, offset: offset.parse::<i64>().ok()? as u64 })
}
