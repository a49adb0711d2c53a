//! The sections after the table of threads: `scopes`, `locations`, `filter` and the final condition.

use super::builder::{Builder, location_of};
use super::tokens::{Cursor, Token};
use super::{Result, layout};
use crate::litmus::{Condition, LocationId, Proposition, Quantifier, Term};
use crate::sorted::SortedSet;

/// Bounds the recursion of the reader, and of everything that walks a proposition.
const MAX_NESTING: usize = 100;

pub struct Ending {
    pub condition: Condition,
    pub filter: Option<Proposition>,
    /// The locations of the `locations` list.
    pub listed: SortedSet<LocationId>,
}

pub fn starts_section(cursor: &Cursor) -> bool {
    let keywords = ["exists", "~", "not", "forall", "filter", "locations", "scopes", "regions", "final"];
    keywords.iter().any(|keyword| cursor.sees(0, keyword)) && (!cursor.sees(0, "not") || cursor.sees(1, "exists"))
}

pub fn read(cursor: &mut Cursor, builder: &mut Builder) -> Result<Ending> {
    let (mut condition, mut filter, mut listed) = (None, None, None);
    while let Some(keyword) = cursor.peek() {
        let section = cursor.rest;
        let repeated = if cursor.eat(";") {
            false
        } else if cursor.eat("scopes") {
            layout::scopes(cursor, builder)?;
            false
        } else if cursor.eat("locations") {
            listed.replace(locations(cursor, builder)?).is_some()
        } else if cursor.eat("filter") {
            filter.replace(disjunction(cursor, builder, 0)?).is_some()
        } else if condition.is_some() && cursor.eat("with") {
            expectations(cursor)?;
            false
        } else if keyword.is("regions") {
            return Err(cursor.unsupported(keyword, "the section"));
        } else {
            let quantifier = quantifier(cursor)?;
            let proposition = disjunction(cursor, builder, 0)?;
            let text = one_line(&section[..section.len() - cursor.rest.len()]);
            condition.replace(Condition { quantifier, proposition, text }).is_some()
        };
        if repeated {
            return Err(cursor.malformed(keyword, "the test already has a section of this kind"));
        }
    }
    let condition = match condition {
        Some(condition) => condition,
        // With nothing at all after the table, the file is more likely cut short than meant so.
        None if listed.is_none() && filter.is_none() => return Err(cursor.expected("a condition, such as `exists`,")),
        None => Condition {
            quantifier: Quantifier::Forall,
            proposition: Proposition::All(Vec::new()),
            text: "forall (true)".to_owned(),
        },
    };
    Ok(Ending { condition, filter, listed: listed.unwrap_or_default() })
}

fn one_line(tokens: &[Token]) -> String {
    let mut text = String::new();
    for (index, token) in tokens.iter().enumerate() {
        if index > 0 && tokens[index - 1].end() < token.start {
            text.push(' ');
        }
        text.push_str(token.text);
    }
    text
}

fn quantifier(cursor: &mut Cursor) -> Result<Quantifier> {
    if cursor.eat("exists") || cursor.eat("final") {
        Ok(Quantifier::Exists)
    } else if cursor.eat("forall") {
        Ok(Quantifier::Forall)
    } else if cursor.eat("~") || cursor.eat("not") {
        cursor.expect("exists").map(|()| Quantifier::NotExists)
    } else {
        Err(cursor.expected("`/\\`, `\\/`, a section such as `exists`, or the end of the test"))
    }
}

/// Passes over `with tso: ~exists; sc: forall;`, which tells what the author expects of each model.
fn expectations(cursor: &mut Cursor) -> Result<()> {
    loop {
        cursor.name("a model")?;
        cursor.expect(":")?;
        quantifier(cursor)?;
        if !cursor.eat(";") || !cursor.sees(1, ":") || cursor.sees(0, "scopes") {
            return Ok(());
        }
    }
}

fn locations(cursor: &mut Cursor, builder: &mut Builder) -> Result<SortedSet<LocationId>> {
    let mut listed = SortedSet::default();
    cursor.expect("[")?;
    while !cursor.eat("]") {
        if cursor.sees(1, ":") {
            builder.final_register(cursor, true)?;
        } else if !cursor.eat(";") && !cursor.eat(",") {
            listed.extend(location_of(term(cursor, builder)?));
        }
    }
    Ok(listed)
}

fn disjunction(cursor: &mut Cursor, builder: &mut Builder, depth: usize) -> Result<Proposition> {
    let mut alternatives = Vec::new();
    loop {
        let mut parts = vec![primary(cursor, builder, depth)?];
        while cursor.eat("/\\") {
            parts.push(primary(cursor, builder, depth)?);
        }
        alternatives.push(joined(parts, Proposition::All));
        // Tools differ on how tightly implication binds.
        if cursor.eat("=>") {
            return Err(cursor.unsupported(cursor.previous, "the operator"));
        }
        if !cursor.eat("\\/") {
            return Ok(joined(alternatives, Proposition::Any));
        }
    }
}

fn joined(mut parts: Vec<Proposition>, join: fn(Vec<Proposition>) -> Proposition) -> Proposition {
    if parts.len() == 1 { parts.remove(0) } else { join(parts) }
}

fn primary(cursor: &mut Cursor, builder: &mut Builder, depth: usize) -> Result<Proposition> {
    if depth > MAX_NESTING {
        Err(cursor.past_limit(MAX_NESTING, "levels of nesting in a condition"))
    } else if cursor.eat("~") || cursor.eat("not") {
        Ok(Proposition::Not(Box::new(primary(cursor, builder, depth + 1)?)))
    } else if cursor.eat("(") {
        let inner = disjunction(cursor, builder, depth + 1)?;
        cursor.expect(")").map(|()| inner)
    } else if cursor.eat("true") {
        Ok(Proposition::All(Vec::new()))
    } else if cursor.eat("false") {
        Ok(Proposition::Any(Vec::new()))
    } else {
        comparison(cursor, builder)
    }
}

fn comparison(cursor: &mut Cursor, builder: &mut Builder) -> Result<Proposition> {
    let left = term(cursor, builder)?;
    if cursor.eat("<") || cursor.eat(">") {
        return Err(cursor.unsupported(cursor.previous, "the comparison"));
    }
    let equal = cursor.next_as("`=` or `!=`", |token| match token.text {
        "=" | "==" => Some(true),
        "!=" | "<>" => Some(false),
        _ => None,
    })?;
    // To herd, a bare location on the right is its address and not its value.
    if let Some(name) = cursor.peek().filter(|token| token.is_name() && !cursor.sees(1, ":")) {
        return Err(cursor.unsupported(name, "taking the address of"));
    }
    let equality = Proposition::Equal(left, term(cursor, builder)?);
    Ok(if equal { equality } else { Proposition::Not(Box::new(equality)) })
}

fn term(cursor: &mut Cursor, builder: &mut Builder) -> Result<Term> {
    if cursor.sees(1, ":") {
        builder.final_register(cursor, false)
    } else if cursor.peek().is_some_and(|token| token.is_name() || token.is("[")) {
        if let Some(register) = cursor.peek().filter(|token| builder.format.register(token.text).is_some()) {
            let message = format!("a register needs its thread, as in `0:{}`", register.text);
            return Err(cursor.malformed(register, message));
        }
        builder.known_address(cursor).map(Term::Final)
    } else {
        cursor.value().map(Term::Constant)
    }
}
