//! The `stale-data` check of the protocol check: what a strong read may return, and how a write
//! that is not strong ends the check and leaves one value.

use super::block::WRITES;
use super::declarations::Declarations;
use super::layout::{Checking, Class, Layout};
use super::network;
use super::text::{branch, indent, inline, nest, routine, when};
use crate::fsm::Type;

/// Whether an access can take effect away from its cache, at any time until it completes.
pub fn has_floats(layout: &Layout<'_>) -> bool {
    let mut classes = layout.classes.iter();
    layout.checking != Checking::Never
        && classes.any(|class| class.accesses().any(|access| class.machine.accesses[access.0].floats))
}

/// What the cache `self` has floating at an address.
pub fn floating(layout: &Layout<'_>, class: &Class<'_>, address: &str) -> String {
    format!("{}[{address}][self]", layout.name(class, "floating"))
}

/// The text for each class that can have an access floating, given its variable and its `Id`.
fn of_classes(layout: &Layout<'_>, text: impl Fn(&str, &str) -> String) -> String {
    let classes = layout.classes.iter().filter(|class| has_floats(layout) && layout.has_strong(class));
    classes.map(|class| text(&layout.name(class, "floating"), &layout.name(class, "Id"))).collect()
}

fn undefine_floating(layout: &Layout<'_>) -> String {
    of_classes(layout, |floating, _| format!("undefine {floating};\n"))
}

pub fn variables(layout: &Layout<'_>) -> Declarations {
    let mut declarations = Declarations::default();
    match layout.checking {
        Checking::Never => return declarations,
        Checking::Always => declarations.constants += "checking: true;\n",
        Checking::UntilWeakWrite => {
            declarations.variables += "checking: boolean; -- Until a write that is not strong.\n"
        }
    }
    if has_floats(layout) {
        declarations.types += "Values: array[Value] of boolean;
-- An access that takes effect away from its cache, at some time before it completes.
Floating: record mayRead: Values; writes: Value; overlapped: boolean; end;
";
        declarations.variables += "lastWrite: array[Address] of Values; -- What may be the last write.\n";
        declarations.variables +=
            &of_classes(layout, |all, id| format!("{all}: array[Address] of array[{id}] of Floating;\n"));
    } else {
        declarations.variables += "lastWrite: array[Address] of Value;\n";
    }
    declarations
}

pub fn start(layout: &Layout<'_>) -> String {
    let last = match layout.checking {
        Checking::Never => "",
        _ if has_floats(layout) => "clear lastWrite;\nfor a: Address do lastWrite[a][0] := true; end;\n",
        _ => "clear lastWrite;\n",
    };
    undefine_floating(layout) + last + &when(layout.checking == Checking::UntilWeakWrite, "checking := true;\n")
}

const IN_PLACE: &str = "\
procedure checkRead(a: Address; value: Value);
begin
  assert value = lastWrite[a] \"stale-data\";
end;

procedure noteWrite(a: Address; value: Value);
begin
  lastWrite[a] := value;
end;

";

fn with_floats(layout: &Layout<'_>) -> String {
    let for_each = |body: &str| {
        let each = |all: &str, id: &str| {
            nest(&format!("for c: {id} do"), &nest(&format!("alias other: {all}[a][c] do"), body))
        };
        indent(&of_classes(layout, each))
    };
    let readers = for_each("if !isundefined(other.mayRead[0]) then other.mayRead[value] := true; end;\n");
    let writers = for_each(&branch(
        "!isundefined(other.writes)",
        "if !overlapped then lastWrite[a][other.writes] := true; end;\nother.overlapped := true;\n",
        "",
    ));
    format!(
        "\
procedure admit(a: Address; value: Value);
begin
  lastWrite[a][value] := true;
{readers}end;

procedure beginFloating(var own: Floating; a: Address; kind: Pending; value: Value);
var before: Values;
begin
  before := lastWrite[a];
  if kind != reading then
    admit(a, value);
    own.writes := value;
    own.overlapped := false;
  end;
  if kind != writing then own.mayRead := before; end;
end;

procedure checkRead(var own: Floating; a: Address; value: Value);
begin
  if isundefined(own.mayRead[0]) then
    assert lastWrite[a][value] \"stale-data\";
  else
    assert own.mayRead[value] \"stale-data\";
  end;
end;

procedure noteWrite(var own: Floating; a: Address; value: Value);
var overlapped: boolean;
begin
  overlapped := !isundefined(own.overlapped) & own.overlapped;
  undefine own;
  if !overlapped then clear lastWrite[a]; end;
{writers}  admit(a, value);
end;

"
    )
}

pub fn procedures(layout: &Layout<'_>) -> String {
    let check = if has_floats(layout) { with_floats(layout) } else { IN_PLACE.to_owned() };
    match layout.checking {
        Checking::Never => String::new(),
        Checking::Always => check,
        Checking::UntilWeakWrite => check + &stop_checking(layout),
    }
}

fn stop_checking(layout: &Layout<'_>) -> String {
    let data_fields = layout.fields.iter().filter(|((_, ty), _)| ty == "Data");
    let messages: String = data_fields.map(|(_, name)| format!("forget(msg.{name});\n")).collect();
    let mut locals = Vec::new();
    let mut body = format!("checking := false;\nundefine lastWrite;\n{}", undefine_floating(layout));
    for class in &layout.classes {
        let old = layout.name(class, "old");
        locals.push(format!("{old}: {};", layout.name(class, "Inbox")));
        let data = class.variables().filter(|&one| class.keeps(one) && class.machine.controller[one].ty == Type::Data);
        let operand = match layout.has_words(class) {
            true => branch("isundefined(b.word)", "b.operand.value := 0;\n", "b.word := otherWord;\n"),
            false => "b.operand.value := 0;\n".to_owned(),
        };
        let pending = when(layout.has_strong(class), "b.strong := false;\n") + &branch(WRITES, &operand, "");
        let block = data.map(|one| format!("forget({});\n", class.variable(one))).collect::<String>()
            + &when(class.has_pending(), branch("!isundefined(b.pending)", &pending, ""));
        let mut blocks = layout.with_block(class, &block);
        if layout.has_addresses() {
            blocks = inline("for a: Address do", &blocks);
        }
        let each = blocks + &network::rewrite(layout, class, &old, &messages);
        body += &nest(&format!("for self: {} do", layout.name(class, "Id")), &each);
    }
    routine("procedure forget(var data: Data)", "", "if !isundefined(data.value) then data.value := 0; end;\n")
        + "-- No read is checked from here on, so all data may as well be one value.\n"
        + &routine("procedure stopChecking()", &locals.join(" "), &body)
}
