//! x86 instructions, in Intel syntax (X86) and in AT&T syntax (X86_64).

use super::builder::Builder;
use super::tokens::Cursor;
use super::{Format, Result};
use crate::litmus::{Label, LocationId, Operand, Operation, Order, Scope, Update, Value};

const OPCODES: [&str; 8] = ["mov", "xchg", "xadd", "cmpxchg", "add", "sub", "inc", "dec"];

/// A register's name in outcomes (`EAX`, or `rax` in X86_64), and the width that `word` takes of it.
pub fn register(format: Format, word: &str) -> Option<(String, u32)> {
    let word = word.strip_prefix('%').unwrap_or(word).to_ascii_lowercase();
    let (prefix, base) = word.split_at_checked(1)?;
    let classic = ["ax", "bx", "cx", "dx", "si", "di", "bp", "sp"].contains(&base);
    let numbered = |base: &str| base.parse::<u8>().is_ok_and(|number| (8..16).contains(&number));
    match (format, prefix) {
        (Format::X86, "e") if classic => Some((word.to_ascii_uppercase(), 32)),
        (Format::X86_64, "e") if classic => Some((format!("r{base}"), 32)),
        (Format::X86_64, "r") if classic || numbered(base) => Some((word, 64)),
        (Format::X86_64, "r") => base.strip_suffix('d').filter(|base| numbered(base)).map(|n| (format!("r{n}"), 32)),
        _ => None,
    }
}

enum Argument {
    Immediate(Value),
    Register(String),
    Memory(LocationId),
}

pub fn instruction(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<()> {
    use Argument::{Immediate, Memory, Register};

    let locked = cell.eat("lock");
    cell.eat(";");
    let mnemonic = cell.name("an instruction")?;
    let name = mnemonic.text.to_ascii_lowercase();
    match name.as_str() {
        "mfence" => return builder.push(cell, thread, Operation::Fence, Label::new(Order::Sc, Scope::System), None),
        // TSO already keeps every order that these fences keep.
        "lfence" | "sfence" | "nop" => return Ok(()),
        _ => {}
    }
    let (opcode, mut bits) = match OPCODES.iter().find_map(|&opcode| Some((opcode, name.strip_prefix(opcode)?))) {
        Some((opcode, "")) => (opcode, None),
        Some((opcode, "l")) => (opcode, Some(32)),
        Some((opcode, "q")) => (opcode, Some(64)),
        Some((_, "b" | "w")) => return Err(cell.unsupported(mnemonic, "the narrow or mixed-size access")),
        _ if name.starts_with('j') => return Err(cell.unsupported(mnemonic, "the branch")),
        _ => return Err(cell.unsupported(mnemonic, "the instruction")),
    };

    let mut target = argument(cell, builder, &mut bits)?;
    let mut source = Immediate(1);
    if opcode != "inc" && opcode != "dec" {
        cell.expect(",")?;
        source = argument(cell, builder, &mut bits)?;
        if builder.format == Format::X86_64 {
            (target, source) = (source, target);
        }
    }
    builder.bits = bits;
    let mut value = |argument: &Argument| match argument {
        Immediate(value) => Ok(Operand::Constant(*value)),
        Register(name) => builder.content(cell, thread, name.clone()),
        Memory(_) => Err(cell.malformed(mnemonic, "an instruction takes at most one memory operand")),
    };
    let rmw = |location: &LocationId, update| Operation::Rmw { location: *location, update };
    let (operation, destination) = match (opcode, locked, &target, &source) {
        (_, _, Immediate(_), _) => return Err(cell.malformed(mnemonic, "the destination cannot be a constant")),
        ("mov", false, Register(name), Memory(location)) => {
            (Operation::Load { location: *location }, Some(name.clone()))
        }
        ("mov", false, Memory(location), _) => (Operation::Store { location: *location, value: value(&source)? }, None),
        ("mov", false, Register(name), _) => {
            let content = value(&source)?;
            builder.assign(thread, name.clone(), content);
            return Ok(());
        }
        ("xchg", _, Memory(location), new @ Register(name)) | ("xchg", _, new @ Register(name), Memory(location)) => {
            (rmw(location, Update::Exchange(value(new)?)), Some(name.clone()))
        }
        ("xadd", true, Memory(location), Register(name)) => {
            (rmw(location, Update::FetchAdd(value(&source)?)), Some(name.clone()))
        }
        ("cmpxchg", true, Memory(location), Register(_)) => {
            let new = value(&source)?;
            let accumulator = if builder.format == Format::X86 { "EAX" } else { "rax" };
            let expected = builder.content(cell, thread, accumulator.to_owned())?;
            (rmw(location, Update::CompareAndSwap { expected, new }), Some(accumulator.to_owned()))
        }
        ("add" | "inc", true, Memory(location), _) => (rmw(location, Update::FetchAdd(value(&source)?)), None),
        ("sub" | "dec", true, Memory(location), Immediate(amount)) if *amount != Value::MIN || bits != Some(64) => {
            (rmw(location, Update::FetchAdd(Operand::Constant(amount.wrapping_neg()))), None)
        }
        (_, false, Memory(_), _) if opcode != "xchg" => return Err(cell.unsupported(mnemonic, "without `lock`,")),
        _ => return Err(cell.unsupported(mnemonic, "this form of")),
    };
    if let (Some(location), Some(bits)) = (operation.location(), bits) {
        builder.access_width(cell, mnemonic, location, bits)?;
    }
    builder.push(cell, thread, operation, Label::PLAIN, destination)
}

/// Reads one operand. A register gives the instruction its width, unless the mnemonic has.
fn argument(cell: &mut Cursor, builder: &mut Builder, bits: &mut Option<u32>) -> Result<Argument> {
    let intel = builder.format == Format::X86;
    if intel && cell.eat("dword") {
        cell.eat("ptr");
    }
    let (open, close) = if intel { ("[", "]") } else { ("(", ")") };
    if cell.eat(open) {
        let location = builder.location(cell)?;
        return cell.expect(close).map(|()| Argument::Memory(location));
    }
    let immediate = cell.eat("$");
    match cell.peek() {
        Some(token) if token.is_name() && immediate => Err(cell.unsupported(token, "taking the address of")),
        Some(token) if token.is_name() => {
            let (name, width) =
                register(builder.format, token.text).ok_or_else(|| cell.unsupported(token, "the operand"))?;
            cell.take(1);
            bits.get_or_insert(width);
            Ok(Argument::Register(name))
        }
        _ if intel || immediate => cell.value().map(Argument::Immediate),
        _ => {
            cell.value().map_err(|_| cell.expected("an operand such as `$1`, `(x)` or `%eax`"))?;
            Err(cell.unsupported(cell.previous, "the numeric address or offset"))
        }
    }
}
