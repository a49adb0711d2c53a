//! A controller's expressions and assignments in Murphi, whose own checks of undefined values and of
//! ranges stand for `bad-value`.

use super::layout::{Class, Layout};
use super::nodes::Node;
use super::subject::OUT_OF_VALUES;
use super::text::{branch, routine, when};
use super::unsure::Variables;
use crate::fsm::{Expr, Operator, Trigger, Type};
use crate::semantics::Role;

/// Where an expression stands: in a handler, with the block as `b` and any message as `msg`.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub layout: &'a Layout<'a>,
    pub class: &'a Class<'a>,
    pub trigger: Trigger,
}

impl<'a> Context<'a> {
    /// The variable or field that holds the value, if one does.
    fn designator(self, expr: &Expr) -> Option<String> {
        match (expr, self.trigger.message()) {
            (Expr::Var(variable), _) => Some(self.class.variable(*variable)),
            (Expr::Field(field), Some(message)) => {
                self.layout.field(self.class, message, *field).map(|name| format!("msg.{name}"))
            }
            (Expr::Operand, _) if self.class.has_pending() => Some("b.operand".to_owned()),
            _ => None,
        }
    }

    fn is_undefined(self, expr: &Expr) -> bool {
        match expr {
            Expr::Undefined | Expr::Field(_) | Expr::Operand => self.designator(expr).is_none(),
            Expr::Receiver => self.trigger.message().is_none(),
            _ => false,
        }
    }

    fn declared_type(&self, expr: &Expr) -> Option<&Type> {
        let vocabularies = self.layout.topology.vocabularies(self.class.nodes[0]);
        match (expr, self.trigger.message()) {
            (Expr::Var(variable), _) => Some(&self.class.machine.controller[*variable].ty),
            (Expr::Field(field), Some(message)) => Some(&vocabularies.message(message).fields[field.0].ty),
            _ => None,
        }
    }

    fn is_set(self, expr: &Expr) -> bool {
        matches!(expr, Expr::EmptySet | Expr::AllCaches(_) | Expr::Binary(Operator::With | Operator::Without, ..))
            || matches!(self.declared_type(expr), Some(Type::Set { .. }))
    }

    fn is_condition(self, expr: &Expr) -> bool {
        match expr {
            Expr::Bool(_) | Expr::Not(_) => true,
            Expr::Binary(Operator::Add | Operator::Subtract | Operator::Multiply, ..) => false,
            Expr::Binary(..) => !self.is_set(expr),
            _ => self.declared_type(expr) == Some(&Type::Bool),
        }
    }

    fn is_node(self, expr: &Expr) -> bool {
        matches!(expr, Expr::Own | Expr::Receiver | Expr::Directory | Expr::Proxy)
            || self.declared_type(expr) == Some(&Type::Node)
    }

    pub fn node(self, expr: &Expr) -> Node<'a> {
        let (layout, topology) = (self.layout, self.layout.topology);
        let proxy = || layout.node(topology.proxy(self.class.cluster));
        match expr {
            _ if self.is_undefined(expr) => Node::Number("undefinedRead()".to_owned()),
            Expr::Receiver if layout.has_proxies && self.class.role == Role::Shim => {
                Node::Number(format!("(msg.toProxy ? {} : self)", proxy()))
            }
            Expr::Own | Expr::Receiver => layout.node_of_id(self.class, "self"),
            Expr::Directory => Node::Number(layout.node(topology.parent(self.class.nodes[0]))),
            Expr::Proxy => Node::Number(proxy()),
            _ => layout.held(self.designator(expr).expect("the controller is well typed")),
        }
    }

    fn number(self, expr: &Expr) -> String {
        let operand = |expr: &Expr| match expr {
            Expr::Binary(..) | Expr::Int(..0) => format!("({})", self.number(expr)),
            _ => self.number(expr),
        };
        match expr {
            _ if self.is_undefined(expr) => "undefinedRead()".to_owned(),
            Expr::Int(value) => value.to_string(),
            Expr::Choice => "way".to_owned(),
            Expr::Count(set) => self.count(set),
            Expr::Binary(Operator::Add, left, right) => format!("{} + {}", operand(left), operand(right)),
            Expr::Binary(Operator::Subtract, left, right) => format!("{} - {}", operand(left), operand(right)),
            Expr::Binary(Operator::Multiply, left, right) => format!("{} * {}", operand(left), operand(right)),
            _ => self.designator(expr).expect("the controller is well typed"),
        }
    }

    pub fn condition(self, expr: &Expr) -> String {
        let operand = |expr: &Expr| match expr {
            Expr::Binary(Operator::Contains, ..) => self.condition(expr),
            Expr::Binary(..) | Expr::Not(_) => format!("({})", self.condition(expr)),
            _ => self.condition(expr),
        };
        let (operator, left, right) = match expr {
            _ if self.is_undefined(expr) => return "(undefinedRead() = 0)".to_owned(),
            Expr::Bool(value) => return value.to_string(),
            Expr::Not(inner) => return format!("!{}", operand(inner)),
            Expr::Binary(Operator::Contains, set, node) => return self.contains(set, &self.node(node)),
            Expr::Binary(operator, left, right) => (*operator, &**left, &**right),
            _ => return self.designator(expr).expect("the controller is well typed"),
        };
        let symbol = match operator {
            Operator::And => "&",
            Operator::Or => "|",
            Operator::Equal => "=",
            Operator::NotEqual => "!=",
            Operator::Less => "<",
            Operator::LessOrEqual => "<=",
            Operator::Greater => ">",
            Operator::GreaterOrEqual => ">=",
            _ => unreachable!("the controller is well typed"),
        };
        if self.is_set(left) || self.is_set(right) {
            let same = self
                .layout
                .of_every_node(|node| format!("{} = {}", self.contains(left, node), self.contains(right, node)));
            format!("{}({same})", when(operator == Operator::NotEqual, "!"))
        } else if self.is_node(left) || self.is_node(right) {
            self.layout.compare_nodes(&self.node(left), symbol, &self.node(right))
        } else if matches!(operator, Operator::And | Operator::Or)
            || self.is_condition(left)
            || self.is_condition(right)
        {
            format!("{} {symbol} {}", operand(left), operand(right))
        } else {
            format!("{} {symbol} {}", self.number(left), self.number(right))
        }
    }

    pub fn contains(self, set: &Expr, node: &Node<'_>) -> String {
        match set {
            _ if self.is_undefined(set) => self.condition(set),
            Expr::EmptySet => "false".to_owned(),
            Expr::AllCaches(side) => {
                let members = self.layout.topology.all_caches(self.class.nodes[0], *side);
                let members = self.layout.ids().filter(|id| members >> id.0 & 1 != 0);
                format!("({})", self.layout.is_among(node, members))
            }
            Expr::Binary(Operator::With, set, one) => {
                format!("({} | {})", self.layout.compare_nodes(node, "=", &self.node(one)), self.contains(set, node))
            }
            Expr::Binary(Operator::Without, set, one) => {
                format!("({} & {})", self.layout.compare_nodes(node, "!=", &self.node(one)), self.contains(set, node))
            }
            _ => self.layout.is_member(&self.designator(set).expect("the controller is well typed"), node),
        }
    }

    fn count(self, set: &Expr) -> String {
        let has = |set: &Expr, node: &Expr| self.contains(set, &self.node(node));
        match set {
            _ if self.is_undefined(set) => self.number(set),
            Expr::EmptySet => "0".to_owned(),
            Expr::AllCaches(side) => {
                self.layout.topology.all_caches(self.class.nodes[0], *side).count_ones().to_string()
            }
            Expr::Binary(Operator::With, set, one) => format!("({} + ({} ? 0 : 1))", self.count(set), has(set, one)),
            Expr::Binary(Operator::Without, set, one) => format!("({} - ({} ? 1 : 0))", self.count(set), has(set, one)),
            _ => format!("members({})", self.designator(set).expect("the controller is well typed")),
        }
    }

    fn data(self, expr: &Expr) -> String {
        match expr {
            Expr::Binary(Operator::Update, old, operand) => {
                format!("updated({}, {})", self.data(old), self.data(operand))
            }
            Expr::Binary(Operator::Merge, old, new) if self.is_undefined(old) => self.data(new),
            Expr::Binary(Operator::Merge, old, new) if self.is_undefined(new) => self.data(old),
            Expr::Binary(Operator::Merge, old, new) => format!("merged({}, {})", self.data(old), self.data(new)),
            _ => self.designator(expr).unwrap_or_else(|| "noData()".to_owned()),
        }
    }

    fn is_unsure(self, unsure: &Variables, value: &Expr) -> bool {
        self.layout.unsure.holds_of(self.layout.topology, self.class, self.trigger, unsure, value)
    }

    /// The statements that give `target` the value; for a field that nothing reads, only their checks.
    pub fn assign(self, target: Option<&str>, ty: &Type, value: &Expr, unsure: &Variables) -> String {
        if self.is_undefined(value) {
            return target.map_or(String::new(), |target| format!("undefine {target};\n"));
        }
        let source = self.designator(value);
        let is_computed = value.can_fault();
        let plain = match (target, ty) {
            (_, Type::Set { capacity }) => return self.assign_set(target, capacity, value, unsure),
            (Some(target), Type::Data) => return format!("{target} := {};\n", self.data(value)),
            (Some(target), Type::Bool) => format!("{target} := {};\n", self.condition(value)),
            // A record can be copied while it is undefined.
            (Some(target), Type::Node) if self.layout.has_scalarsets() => {
                return self.layout.assign_node(target, &self.node(value));
            }
            (Some(target), Type::Node) => self.layout.assign_node(target, &self.node(value)),
            (Some(target), _) => format!("{target} := {};\n", self.number(value)),
            (None, Type::Data) if is_computed => format!("discard({});\n", self.data(value)),
            (None, Type::Bool) if is_computed => format!("if {} then end;\n", self.condition(value)),
            (None, Type::Enum(_)) => return String::new(),
            (None, _) => match self.layout.range(self.class.cluster, ty) {
                Some(range) if !matches!(value, Expr::Int(value) if range.contains(value)) => {
                    let (low, high, value) = (range.start(), range.end(), self.number(value));
                    format!("assert {low} <= {value} & {value} <= {high} \"bad-value: out of range\";\n")
                }
                _ => return String::new(),
            },
        };
        match source.filter(|_| self.is_unsure(unsure, value)) {
            Some(source) => {
                let unset = target.map_or(String::new(), |target| format!(" else undefine {target};"));
                format!("if !isundefined({source}) then {}{unset} end;\n", plain.trim_end())
            }
            None => plain,
        }
    }

    fn assign_set(self, target: Option<&str>, capacity: &Expr, value: &Expr, unsure: &Variables) -> String {
        let capacity = self.layout.bound(self.class.cluster, capacity);
        let fits = format!("assert {} <= {capacity} \"bad-value: a set is too full\";\n", self.count(value));
        let each = |target| self.layout.fill(target, |node| self.contains(value, node));
        let is_defined = |set: &str| format!("!isundefined({}[0])", self.layout.by_number(set));
        match (target, value, self.designator(value)) {
            (_, Expr::EmptySet, _) => target.map_or(String::new(), |target| format!("clear {target};\n")),
            (_, _, Some(source)) => {
                let copy = target.map_or(String::new(), |target| format!("{target} := {source};\n"));
                branch(&is_defined(&source), &fits, "") + &copy
            }
            (Some(target), Expr::Binary(operator, set, node), _) if self.designator(set).as_deref() == Some(target) => {
                let adds = *operator == Operator::With;
                let is_defined = format!("assert {} \"bad-value: a set is undefined\";\n", is_defined(target));
                let change = self.layout.set_member(target, &self.node(node), &adds.to_string());
                when(self.is_unsure(unsure, set), is_defined) + &when(adds, fits) + &change
            }
            _ => fits + &target.map_or(String::new(), each),
        }
    }
}

/// Those functions on values that `users` call.
pub fn functions(layout: &Layout<'_>, users: &str) -> String {
    let counting = layout.for_each_node(|node| branch(&layout.is_member("nodes", node), "count := count + 1;\n", ""));
    let members = routine(
        "function members(var nodes: NodeSet): Count",
        "count: Count;",
        &format!("count := 0;\n{counting}return count;\n"),
    );
    let values = layout.values();
    let arithmetic = format!(
        "if !isundefined(operand.operation) & isundefined(old.operation) then
  result := old;
  if operand.operation = fetchAdd then
    assert {} <= old.value + operand.value & old.value + operand.value <= {} \"{OUT_OF_VALUES} widen Value\";
    result.value := old.value + operand.value;
  elsif old.value = operand.expected then
    result.value := operand.value;
  end;
  return result;
end;
",
        values.start(),
        values.end()
    );
    let updated = routine(
        "function updated(old: Data; operand: Data): Data",
        &when(layout.has_updates(), "result: Data;"),
        &format!(
            "assert !isundefined(old.value) & !isundefined(operand.value) \"bad-value: data is undefined\";\n{}\
             return operand;\n",
            when(layout.has_updates(), arithmetic)
        ),
    );
    let undefined = "error \"bad-value: an undefined value is used\";\nreturn 0;\n";
    let merged = "if isundefined(part.value) then return old; end;\nreturn part;\n";
    let functions = [
        ("members(", members),
        ("updated(", updated),
        ("merged(", routine("function merged(old: Data; part: Data): Data", "", merged)),
        ("noData(", routine("function noData(): Data", "none: Data;", "undefine none;\nreturn none;\n")),
        ("discard(", routine("procedure discard(data: Data)", "", "")),
        ("undefinedRead(", routine(&format!("function undefinedRead(): {}", layout.number_type()), "", undefined)),
    ];
    functions.into_iter().filter(|(call, _)| users.contains(call)).map(|(_, text)| text).collect()
}
