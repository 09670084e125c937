//! Reads a PTX module that has only kernels, and no other function.

use std::collections::HashMap;

use crate::arithmetic::Type;
use crate::instruction::{Instruction, Names, Register, decode};
use crate::memory::{CONSTANTS, LOCAL, SHARED};

/// The registers that come first in every kernel, in this order.
pub const SPECIAL: [&str; 5] = ["%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x", "%laneid"];

#[derive(Default)]
pub struct Kernel {
    pub name: String,
    pub instructions: Vec<Instruction>,
    /// For each instruction, where lanes that part at it meet again.
    pub meetings: Vec<usize>,
    pub registers: usize,
    pub constants: Vec<(Register, u64)>,
    /// The bytes of each parameter. They are laid out eight bytes apart.
    pub parameters: Vec<usize>,
    /// The bound on a thread's registers, if it states one.
    pub most_registers: Option<u32>,
    pub shared_bytes: usize,
    pub local_bytes: usize,
    /// The module's initialised arrays.
    pub data: Vec<u8>,
}

#[derive(Default)]
struct Scope {
    registers: HashMap<String, Register>,
    constants: HashMap<u64, Register>,
    /// The addresses of parameters and arrays.
    symbols: HashMap<String, u64>,
    labels: HashMap<String, usize>,
    lists: HashMap<String, Vec<String>>,
    count: usize,
}

impl Scope {
    fn declare(&mut self, name: String) {
        self.count += 1;
        self.registers.insert(name, self.count - 1);
    }
}

impl Names for Scope {
    fn register(&mut self, operand: &str) -> Option<Register> {
        if let Some(&register) = self.registers.get(operand) {
            return Some(register);
        }
        let hexadecimal = || u64::from_str_radix(operand.strip_prefix("0x")?.trim_end_matches('U'), 16).ok();
        let value = self
            .symbols
            .get(operand)
            .copied()
            .or(operand.parse::<i128>().ok().map(|n| n as u64))
            .or_else(hexadecimal)
            .or_else(|| crate::floats::literal(operand))?;
        Some(*self.constants.entry(value).or_insert_with(|| {
            self.count += 1;
            self.count - 1
        }))
    }

    fn targets(&self, label: &str) -> Option<Vec<usize>> {
        let one = [label.to_owned()];
        self.lists
            .get(label)
            .map_or(&one[..], Vec::as_slice)
            .iter()
            .map(|label| self.labels.get(label).copied())
            .collect()
    }
}

/// The kernels whose names are `wanted`, or the statement that is not understood.
pub fn parse(module: &str, wanted: impl Fn(&str) -> bool) -> Result<Vec<Kernel>, String> {
    let is_header =
        |line: &&str| [".version", ".target", ".address_size"].iter().any(|word| line.starts_with(word));
    let lines = module
        .lines()
        .map(|line| line.split("//").next().unwrap_or("").trim())
        .filter(|line| !is_header(line));
    let text = lines.collect::<Vec<_>>().join(" ").replace('\t', " ").replace(".visible ", "");
    let (before, entries) = text.split_once(".entry ").ok_or("there is no kernel")?;
    let entries =
        entries.split(".entry ").filter(|entry| wanted(entry.split('(').next().unwrap_or_default().trim()));
    entries.map(|entry| kernel(before, entry)).collect()
}

/// `before` has the module's own declarations.
fn kernel(before: &str, entry: &str) -> Result<Kernel, String> {
    let ((name, rest), mut kernel, mut scope) =
        (entry.split_once('(').ok_or(entry)?, Kernel::default(), Scope::default());
    let (parameters, rest) = rest.split_once(')').ok_or(rest)?;
    let (bounds, body) = rest.split_once('{').ok_or(rest)?;
    kernel.name = name.trim().to_owned();
    kernel.most_registers = match bounds.split_whitespace().collect::<Vec<_>>()[..] {
        [] => None,
        [".maxnreg", most] => Some(most.parse().ok().ok_or(bounds)?),
        _ => return Err(bounds.to_owned()),
    };
    // What is written to the sink `_` is never read.
    SPECIAL.iter().chain(&["_"]).for_each(|name| scope.declare((*name).to_owned()));
    for parameter in parameters.split(',').filter(|parameter| !parameter.trim().is_empty()) {
        let [".param", kind, .., name] = parameter.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(parameter.to_owned());
        };
        scope.symbols.insert(name.to_owned(), 8 * kernel.parameters.len() as u64);
        kernel.parameters.push(Type::named(&kind[1..]).ok_or(parameter)?.bits as usize / 8);
    }

    let mut statements = Vec::new();
    for statement in before.split(';').chain(body.split(';')) {
        let mut statement = statement.trim_start_matches(['{', '}', ' ']).trim_end();
        while let Some((label, rest)) = statement.split_once(':').filter(|(label, _)| !label.contains(' ')) {
            scope.labels.insert(label.to_owned(), statements.len());
            statement = rest.trim_start_matches(['{', '}', ' ']);
            if let Some(list) = statement.strip_prefix(".branchtargets") {
                scope
                    .lists
                    .insert(label.to_owned(), list.split(',').map(|label| label.trim().to_owned()).collect());
                statement = "";
            }
        }
        if statement.starts_with('.') {
            directive(statement, &mut scope, &mut kernel).ok_or(statement)?;
        } else if !statement.is_empty() {
            statements.push(statement);
        }
    }
    for statement in statements {
        kernel.instructions.push(instruction(statement, &mut scope).ok_or(statement)?);
    }
    kernel.meetings = crate::flow::meetings(&kernel.instructions);
    kernel.constants = scope.constants.iter().map(|(&value, &register)| (register, value)).collect();
    Ok(Kernel { registers: scope.count, ..kernel })
}

fn directive(statement: &str, scope: &mut Scope, kernel: &mut Kernel) -> Option<()> {
    let (declaration, initial) = statement.split_once('=').unwrap_or((statement, ""));
    match declaration.split_whitespace().collect::<Vec<_>>()[..] {
        [".pragma", ..] => {}
        [".reg", _, name] => match name.split_once('<') {
            Some((stem, count)) => (0..count.strip_suffix('>')?.parse::<usize>().ok()?)
                .for_each(|n| scope.declare(format!("{stem}{n}"))),
            None => scope.declare(name.to_owned()),
        },
        [space @ (".local" | ".shared" | ".global"), ".align", _, ".b8", array] => {
            let (name, size) = array.strip_suffix(']')?.split_once('[')?;
            let size = size.parse::<usize>().ok()?.next_multiple_of(16);
            if space == ".local" {
                scope.symbols.insert(name.to_owned(), LOCAL + kernel.local_bytes as u64);
                kernel.local_bytes += size;
            } else if space == ".shared" {
                scope.symbols.insert(name.to_owned(), SHARED + kernel.shared_bytes as u64);
                kernel.shared_bytes += size;
            } else {
                let start = kernel.data.len();
                scope.symbols.insert(name.to_owned(), CONSTANTS + start as u64);
                for byte in initial.split(['{', '}', ',', ' ']).filter(|byte| !byte.is_empty()) {
                    kernel.data.push(byte.parse().ok()?);
                }
                kernel.data.resize(start + size, 0);
            }
        }
        _ => return None,
    }
    Some(())
}

fn instruction(statement: &str, scope: &mut Scope) -> Option<Instruction> {
    let (guard, rest) = match statement.strip_prefix('@').and_then(|rest| rest.split_once(' ')) {
        Some((guard, rest)) => {
            (Some((scope.register(guard.trim_start_matches('!'))?, !guard.starts_with('!'))), rest.trim())
        }
        None => (None, statement),
    };
    let (opcode, operands) = rest.split_once(' ').unwrap_or((rest, ""));
    let mut in_braces = false;
    let is_boundary = |c: char| {
        in_braces = (in_braces || c == '{') && c != '}';
        c == ',' && !in_braces
    };
    let operands: Vec<&str> =
        operands.split(is_boundary).map(str::trim).filter(|operand| !operand.is_empty()).collect();
    Some(Instruction { guard, operation: decode(opcode, &operands, scope)?, text: statement.to_owned() })
}
