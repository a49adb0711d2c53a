//! One handler of the plain interpreter, run on a whole state.

use std::collections::BTreeSet;

use super::plain::{Channel, Node, Packet, Place, Plain, State, Value};
use crate::fsm::{Action, Exit, Expr, Operator, Send, Side, Trigger};

pub struct Handling<'a> {
    pub model: &'a Plain<'a>,
    pub place: Place,
    /// The message being handled, and whom it was sent to.
    pub arrived: Option<(Node, &'a Packet)>,
}

impl Handling<'_> {
    /// `None` if the trigger has to wait.
    pub fn run(&self, mut state: State, trigger: Trigger) -> Option<State> {
        let controller = self.model.controller(self.place.0);
        let start = state.blocks[&self.place].state;
        let handler = controller.handler(start, trigger);
        assert!(handler.is_some() || self.arrived.is_none(), "an unhandled message");
        let mut body = &handler?.body;
        let end = loop {
            for statement in &body.statements {
                match &statement.action {
                    Action::Assign(variable, value) => {
                        state.block(self.place).variables[variable.0] = self.evaluate(&state, value);
                    }
                    Action::Send(send) => self.send(&mut state, send),
                    Action::Perform => self.perform(&mut state),
                    Action::Visited => state.block(self.place).visiting = false,
                    Action::Assert(condition, text) => assert!(self.holds(&state, condition), "{text}"),
                }
            }
            body = match &body.exit {
                Exit::Goto(end) => break *end,
                Exit::Branch(condition, yes, _) if self.holds(&state, condition) => yes,
                Exit::Branch(_, _, no) => no,
                Exit::Stall => return None,
                Exit::Unhandled => panic!("an unhandled message"),
            };
        };
        if controller[end].stable {
            self.perform(&mut state);
        }
        let block = state.block(self.place);
        block.state = end;
        block.visiting &= !controller[end].stable;
        block.raising &= !controller[end].stable;
        block.raised &= controller[end].raises() == controller[start].raises();
        Some(state)
    }

    fn perform(&self, state: &mut State) {
        let block = state.block(self.place);
        if let Some((kind, operand)) = block.pending.take() {
            assert!(!kind.reads() || block.variables[0] != Value::Undefined, "a read of undefined data");
            if kind.writes() && operand != Value::Undefined {
                block.variables[0] = operand;
            }
        }
    }

    fn send(&self, state: &mut State, send: &Send) {
        let (node, address) = self.place;
        let fields = send.fields.iter().map(|field| self.evaluate(state, field)).collect();
        let packet = Packet { address, message: send.message, fields };
        let is_ordered = self.model.hierarchy.vocabularies(node.cluster()).network(send.network).ordered;
        let receivers = match self.evaluate(state, send.to.expr()) {
            Value::Node(to) => BTreeSet::from([to]),
            Value::Set(members) => members,
            other => panic!("a message for {other:?}"),
        };
        for to in receivers {
            state.send(Channel { network: send.network, from: is_ordered.then_some(node), to }, packet.clone());
        }
    }

    fn holds(&self, state: &State, condition: &Expr) -> bool {
        let Value::Bool(holds) = self.evaluate(state, condition) else { panic!("an undefined condition") };
        holds
    }

    pub fn evaluate(&self, state: &State, expr: &Expr) -> Value {
        let (node, hierarchy) = (self.place.0, self.model.hierarchy);
        let cluster = node.cluster();
        match expr {
            Expr::Undefined => Value::Undefined,
            Expr::Int(value) => Value::Int(*value),
            Expr::Bool(value) => Value::Bool(*value),
            Expr::EmptySet => Value::Set(BTreeSet::new()),
            Expr::Var(variable) => state.blocks[&self.place].variables[variable.0].clone(),
            Expr::Field(field) => self.arrived.unwrap().1.fields[field.0].clone(),
            Expr::Receiver => Value::Node(self.arrived.unwrap().0),
            Expr::Operand => state.blocks[&self.place].pending.clone().map_or(Value::Undefined, |(_, operand)| operand),
            Expr::Choice => panic!("the plain model is only run on protocols without choices"),
            Expr::Own => Value::Node(node),
            Expr::Directory if matches!(node, Node::Cache(..)) && hierarchy.global.is_some() => {
                Value::Node(Node::Shim(cluster))
            }
            Expr::Directory => Value::Node(Node::Directory),
            Expr::Proxy => Value::Node(Node::Proxy(cluster)),
            Expr::AllCaches(Side::Global) => Value::Set((0..hierarchy.clusters.len()).map(Node::Shim).collect()),
            Expr::AllCaches(Side::Cluster) => {
                Value::Set((0..hierarchy.clusters[cluster].caches).map(|cache| Node::Cache(cluster, cache)).collect())
            }
            Expr::Count(set) => match self.evaluate(state, set) {
                Value::Set(members) => Value::Int(members.len() as i64),
                other => panic!("the count of {other:?}"),
            },
            Expr::Not(inner) => Value::Bool(!self.holds(state, inner)),
            Expr::Binary(Operator::And, left, right) => {
                Value::Bool(self.holds(state, left) && self.holds(state, right))
            }
            Expr::Binary(Operator::Or, left, right) => Value::Bool(self.holds(state, left) || self.holds(state, right)),
            Expr::Binary(operator, left, right) => {
                combine(*operator, self.evaluate(state, left), self.evaluate(state, right))
            }
        }
    }
}

fn combine(operator: Operator, left: Value, right: Value) -> Value {
    use Value::{Bool, Int, Node, Set, Undefined};
    match (left, operator, right) {
        (old, Operator::Merge, Undefined) => old,
        (_, Operator::Merge, new) => new,
        (Undefined, ..) | (.., Undefined) => panic!("an undefined operand"),
        (left, Operator::Equal, right) => Bool(left == right),
        (left, Operator::NotEqual, right) => Bool(left != right),
        // In the protocol check, every read-modify-write is an exchange.
        (_, Operator::Update, new) => new,
        (Int(a), Operator::Add, Int(b)) => Int(a + b),
        (Int(a), Operator::Subtract, Int(b)) => Int(a - b),
        (Int(a), Operator::Multiply, Int(b)) => Int(a * b),
        (Int(a), Operator::Less, Int(b)) => Bool(a < b),
        (Int(a), Operator::LessOrEqual, Int(b)) => Bool(a <= b),
        (Int(a), Operator::Greater, Int(b)) => Bool(a > b),
        (Int(a), Operator::GreaterOrEqual, Int(b)) => Bool(a >= b),
        (Set(set), Operator::Contains, Node(node)) => Bool(set.contains(&node)),
        (Set(set), Operator::With, Node(node)) => Set(&set | &[node].into()),
        (Set(set), Operator::Without, Node(node)) => Set(&set - &[node].into()),
        other => panic!("ill typed: {other:?}"),
    }
}
