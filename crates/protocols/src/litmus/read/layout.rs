//! What all formats lay out alike: the initial state, the table of threads, and the scope tree.

use super::builder::{Builder, ThreadRegister};
use super::tokens::Cursor;
use super::{Format, Result, condition, lisa, ptx, x86};
use crate::litmus::{Scope, Value};

/// Each with its bits.
const TYPES: [(&str, u32); 7] =
    [("int", 32), ("long", 64), ("unsigned", 32), ("int32_t", 32), ("uint32_t", 32), ("int64_t", 64), ("uint64_t", 64)];

/// A register, its initial value, and the bits of its type if it has one.
type Declaration<'a> = (ThreadRegister<'a>, Value, Option<u32>);

/// Reads `{ x=1; 0:r0=2; }`. The registers are returned, since their threads are not yet known.
pub fn initial_state<'a>(cursor: &mut Cursor<'a>, builder: &mut Builder) -> Result<Vec<Declaration<'a>>> {
    let (mut registers, mut bits) = (Vec::new(), None);
    if cursor.sees(0, "P0") {
        return Ok(registers);
    }
    cursor.expect("{")?;
    while !cursor.eat("}") {
        if cursor.eat(";") || cursor.eat(",") {
            continue;
        }
        if let Some(&(_, width)) = TYPES.iter().find(|(name, _)| cursor.eat(name)) {
            bits = bits.max(Some(width));
            continue;
        }
        if let [first, second, ..] = *cursor.rest
            && first.is_name()
            && (second.is_name() || cursor.sees(2, ":") && second.thread().is_some())
        {
            return Err(cursor.unsupported(first, "the type"));
        }
        if cursor.sees(0, "*") || cursor.sees(1, "@") {
            return Err(cursor.unsupported(cursor.rest[0], "the pointer or alias"));
        }
        if cursor.sees(1, ":") {
            registers.push((ThreadRegister::read(cursor)?, initial_value(cursor)?.unwrap_or(0), bits.take()));
        } else {
            let location = builder.address(cursor)?;
            builder.declare_location(location, bits.take());
            if let Some(value) = initial_value(cursor)? {
                builder.initialize_location(cursor, location, value)?;
            }
        }
    }
    cursor.eat(";");
    Ok(registers)
}

fn initial_value(cursor: &mut Cursor) -> Result<Option<Value>> {
    if !cursor.eat("=") {
        let declared_only = [";", ",", "}"].iter().any(|end| cursor.sees(0, end));
        return if declared_only { Ok(None) } else { Err(cursor.expected("`=`, `;` or `}`")) };
    }
    cursor.eat("&");
    match cursor.peek() {
        Some(token) if token.is_name() => Err(cursor.unsupported(token, "taking the address of")),
        _ => cursor.value().map(Some),
    }
}

/// Reads `P0 | P1 ;`, where PTX adds each thread's place.
pub fn thread_names(cursor: &mut Cursor, builder: &mut Builder) -> Result<()> {
    let placed = builder.format == Format::Ptx && cursor.sees(1, "@");
    let mut places = Vec::new();
    loop {
        cursor.expect(&format!("P{}", builder.thread_count()))?;
        builder.add_thread(cursor)?;
        if placed {
            places.push(ptx::place(cursor)?);
        }
        if !cursor.eat("|") {
            break;
        }
    }
    if placed {
        builder.clusters = Some(number_groups(&places.iter().map(|place| place.gpu).collect::<Vec<_>>()));
        builder.ctas = Some(number_groups(&places));
    }
    cursor.expect(";")
}

/// Numbers the distinct keys from 0, in order of appearance.
fn number_groups<K: PartialEq>(keys: &[K]) -> Vec<usize> {
    let mut distinct = Vec::new();
    let number = |key| {
        distinct.iter().position(|seen| *seen == key).unwrap_or_else(|| {
            distinct.push(key);
            distinct.len() - 1
        })
    };
    keys.iter().map(number).collect()
}

/// Reads the rows of the table, up to the first section that follows it.
pub fn instructions(cursor: &mut Cursor, builder: &mut Builder) -> Result<()> {
    while cursor.peek().is_some() && !condition::starts_section(cursor) {
        for thread in 0..builder.thread_count() {
            let mut cell = cursor.take(cell_length(cursor));
            if !cell.rest.is_empty() {
                instruction(&mut cell, builder, thread)?;
            }
            let (separator, wrong) = if thread + 1 < builder.thread_count() { ("|", ";") } else { (";", "|") };
            if cursor.sees(0, wrong) {
                let message = format!("this row needs one column for each of {} threads", builder.thread_count());
                return Err(cursor.malformed(cursor.rest[0], message));
            }
            cursor.expect(separator)?;
        }
    }
    Ok(())
}

fn cell_length(cursor: &Cursor) -> usize {
    // The semicolon of `lock; xadd` does not end the row.
    let after_lock = |at: usize| at == 1 && cursor.sees(0, "lock");
    let ends = |&at: &usize| cursor.sees(at, "|") || cursor.sees(at, ";") && !after_lock(at);
    (0..cursor.rest.len()).find(ends).unwrap_or(cursor.rest.len())
}

fn instruction(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<()> {
    if cell.sees(1, ":") && !cell.sees(2, ":") {
        return Err(cell.unsupported(cell.rest[0], "the branch target"));
    }
    match builder.format {
        Format::Lisa => lisa::instruction(cell, builder, thread)?,
        Format::X86 | Format::X86_64 => x86::instruction(cell, builder, thread)?,
        Format::Ptx => ptx::instruction(cell, builder, thread)?,
    }
    if cell.rest.is_empty() { Ok(()) } else { Err(cell.expected("`|` or `;`")) }
}

/// Reads the tree after `scopes:`. A thread outside every cluster, or every cta, is alone in its own.
pub fn scopes(cursor: &mut Cursor, builder: &mut Builder) -> Result<()> {
    let keyword = cursor.previous;
    if builder.clusters.is_some() {
        return Err(cursor.malformed(keyword, "the threads are already grouped"));
    }
    cursor.expect(":")?;
    // A group is known by the offset at which it opens.
    let mut open: Vec<(Scope, usize)> = Vec::new();
    let mut places = vec![None; builder.thread_count()];
    while !open.is_empty() || cursor.sees(0, "(") {
        if cursor.eat("(") {
            let name = cursor.name("`system`, `cluster` or `cta`")?;
            let scope = lisa::scope(name.text).ok_or_else(|| cursor.unsupported(name, "the scope"))?;
            if open.last().is_some_and(|&(outer, _)| outer <= scope) {
                return Err(cursor.malformed(name, "scopes nest as system, cluster, cta"));
            }
            open.push((scope, name.start));
        } else if cursor.eat(")") {
            open.pop();
        } else if !cursor.eat(",") {
            let name = cursor.next_as("a thread or `)`", |token| token.thread().map(|_| token))?;
            let within = |widest| open.iter().find(|(scope, _)| *scope <= widest).map_or(name.start, |group| group.1);
            if places[builder.thread(cursor, name)?].replace((within(Scope::Cluster), within(Scope::Cta))).is_some() {
                return Err(cursor.malformed(name, format!("`{}` is in the scope tree twice", name.text)));
            }
        }
    }
    if let Some(missing) = places.iter().position(Option::is_none) {
        return Err(cursor.malformed(keyword, format!("the scope tree leaves out P{missing}")));
    }
    let (clusters, ctas): (Vec<_>, Vec<_>) = places.into_iter().flatten().unzip();
    builder.clusters = Some(number_groups(&clusters));
    builder.ctas = Some(number_groups(&ctas));
    Ok(())
}
