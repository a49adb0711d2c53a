//! How the model names nodes, and sets of them.
//!
//! A node is a number, unless the caches of some cluster are a scalarset. Rumur has no unions, so a node is then a record:
//! a number, which such caches share, and a member of their scalarset.

use itertools::Itertools;

use super::layout::{Class, Layout};
use super::subject::Symmetry;
use super::text::{all, any, branch, first_of, inline, nest, routine, when};
use crate::semantics::{NodeId, Role};

/// A node in an expression. CMurphi cannot pass a function's record to another, so each kind is written in its own way.
#[derive(Clone)]
pub enum Node<'a> {
    /// The variable or field that holds it.
    Held(String),
    Number(String),
    /// A member of the class's scalarset.
    Member(&'a Class<'a>, String),
}

impl Layout<'_> {
    pub fn is_scalarset(&self, class: &Class<'_>) -> bool {
        self.settings.symmetry != Symmetry::None && class.role == Role::Cache && class.nodes.len() > 1
    }

    fn scalarsets(&self) -> impl Iterator<Item = &Class<'_>> {
        self.classes.iter().filter(|class| self.is_scalarset(class))
    }

    pub fn has_scalarsets(&self) -> bool {
        self.scalarsets().next().is_some()
    }

    /// The field of a node, and of a set, that holds the class's members.
    pub fn member_field(&self, class: &Class<'_>) -> String {
        self.name(class, "member")
    }

    /// The nodes that have numbers of their own.
    fn numbered(&self) -> impl Iterator<Item = NodeId> {
        self.ids().filter(|&id| !self.is_scalarset(self.class_of(id)))
    }

    pub fn node_types(&self) -> String {
        let last = self.ids().count() - 1;
        if !self.has_scalarsets() {
            return format!("Node: 0..{last};\nNodeSet: array[Node] of boolean;\n");
        }
        let each = |line: &dyn Fn(&Class<'_>, String, String) -> String| {
            self.scalarsets().map(|class| line(class, self.member_field(class), self.name(class, "Id"))).join("")
        };
        format!(
            "{}Number: 0..{last};\n{}{}",
            each(&|class, _, id| format!("{id}: scalarset({});\n", class.nodes.len())),
            nest(
                "Node: record",
                &("number: Number;\n".to_owned() + &each(&|_, field, id| format!("{field}: {id};\n")))
            ),
            nest(
                "NodeSet: record",
                &("numbered: array[Number] of boolean;\n".to_owned()
                    + &each(&|_, field, id| format!("{field}: array[{id}] of boolean;\n")))
            ),
        )
    }

    /// The node in this variable.
    pub fn held<'a>(&self, variable: String) -> Node<'a> {
        if self.has_scalarsets() { Node::Held(variable) } else { Node::Number(variable) }
    }

    /// The node that is this value of the class's `Id`.
    pub fn node_of_id<'a>(&self, class: &'a Class<'a>, id: &str) -> Node<'a> {
        if self.is_scalarset(class) { Node::Member(class, id.to_owned()) } else { Node::Number(id.to_owned()) }
    }

    /// The number of the node, which is undefined if the node is.
    pub fn number_of(&self, node: &Node<'_>) -> String {
        match node {
            Node::Held(variable) => self.number_in(variable),
            Node::Number(number) => number.clone(),
            Node::Member(class, _) => self.node(class.nodes[0]),
        }
    }

    pub fn number_in(&self, variable: &str) -> String {
        variable.to_owned() + &when(self.has_scalarsets(), ".number")
    }

    /// The number that a node has, or shares with the others of its scalarset.
    pub fn shared_number(&self, id: NodeId) -> String {
        let class = self.class_of(id);
        self.node(if self.is_scalarset(class) { class.nodes[0] } else { id })
    }

    pub fn assign_node(&self, target: &str, node: &Node<'_>) -> String {
        let number = || format!("undefine {target}; {target}.number := {};", self.number_of(node));
        match node {
            Node::Number(number) if !self.has_scalarsets() => format!("{target} := {number};\n"),
            Node::Held(variable) => format!("{target} := {variable};\n"),
            Node::Number(_) => number() + "\n",
            Node::Member(class, id) => format!("{} {target}.{} := {id};\n", number(), self.member_field(class)),
        }
    }

    /// Whether the two are the same node, or with `!=` are not.
    pub fn compare_nodes(&self, one: &Node<'_>, sign: &str, other: &Node<'_>) -> String {
        let [first, second] = [one, other].map(|node| self.number_of(node));
        let is_same = match (one, other) {
            (Node::Held(one), Node::Held(other)) => format!("isSame({one}, {other})"),
            (Node::Held(variable), Node::Member(class, id)) | (Node::Member(class, id), Node::Held(variable)) => {
                format!("({first} = {second} & {variable}.{} = {id})", self.member_field(class))
            }
            (Node::Member(_, one), Node::Member(_, other)) if first == second => {
                return format!("{one} {sign} {other}");
            }
            _ => return format!("{first} {sign} {second}"),
        };
        when(sign != "=", "!") + &is_same
    }

    /// Whether the node is one of these, which have all of a scalarset or none.
    pub fn is_among(&self, node: &Node<'_>, ids: impl Iterator<Item = NodeId>) -> String {
        any(ids.map(|id| self.shared_number(id)).unique().map(|id| format!("{} = {id}", self.number_of(node))))
    }

    pub fn is_member(&self, set: &str, node: &Node<'_>) -> String {
        match node {
            Node::Held(variable) => format!("isIn({set}, {variable})"),
            Node::Number(number) => format!("{}[{number}]", self.by_number(set)),
            Node::Member(class, id) => format!("{set}.{}[{id}]", self.member_field(class)),
        }
    }

    pub fn set_member(&self, set: &str, node: &Node<'_>, is_member: &str) -> String {
        match node {
            Node::Held(variable) => format!("setMember({set}, {variable}, {is_member});\n"),
            _ => format!("{} := {is_member};\n", self.is_member(set, node)),
        }
    }

    /// The array of a set that numbers index. It is undefined if the set is.
    pub fn by_number(&self, set: &str) -> String {
        set.to_owned() + &when(self.has_scalarsets(), ".numbered")
    }

    pub fn number_type(&self) -> &'static str {
        if self.has_scalarsets() { "Number" } else { "Node" }
    }

    /// Each quantifier that it takes to go through all nodes, with its node.
    fn quantifiers(&self) -> Vec<(String, Node<'_>)> {
        let numbered = self.numbered().collect_vec();
        let runs = numbered.chunk_by(|one, next| one.0 + 1 == next.0).map(|run| match self.has_scalarsets() {
            true => format!("n: {}..{}", run[0].0, run[run.len() - 1].0),
            false => "n: Node".to_owned(),
        });
        let members =
            self.scalarsets().map(|class| (format!("n: {}", self.name(class, "Id")), self.node_of_id(class, "n")));
        runs.map(|run| (run, Node::Number("n".to_owned()))).chain(members).collect()
    }

    pub fn for_each_node(&self, body: impl Fn(&Node<'_>) -> String) -> String {
        self.quantifiers().iter().map(|(each, node)| inline(&format!("for {each} do"), &body(node))).collect()
    }

    pub fn of_every_node(&self, condition: impl Fn(&Node<'_>) -> String) -> String {
        all(self.quantifiers().iter().map(|(each, node)| format!("forall {each} do {} end", condition(node))))
    }

    /// What the records need.
    pub fn node_functions(&self) -> String {
        // The statement for the place of `x` in a set.
        let by_kind = |statement: &dyn Fn(&str, &str) -> String| {
            let cases = self.scalarsets().map(|class| {
                let field = self.member_field(class);
                (format!("x.number = {}", self.node(class.nodes[0])), statement(&field, &field))
            });
            first_of(cases, &statement("numbered", "number"))
        };
        let is_same = branch("x.number != y.number", "return false;\n", "")
            + &by_kind(&|_, field| format!("return x.{field} = y.{field};\n"));
        let is_in = by_kind(&|array, field| format!("return nodes.{array}[x.{field}];\n"));
        let set_member = by_kind(&|array, field| format!("nodes.{array}[x.{field}] := holds;\n"));
        let functions = [
            routine("function isSame(var x: Node; var y: Node): boolean", "", &is_same),
            routine("function isIn(var nodes: NodeSet; var x: Node): boolean", "", &is_in),
            routine("procedure setMember(var nodes: NodeSet; var x: Node; holds: boolean)", "", &set_member),
        ];
        when(self.has_scalarsets(), functions.concat())
    }

    /// The statements that make `target` the set of the nodes of which the condition holds.
    pub fn fill(&self, target: &str, is_member: impl Fn(&Node<'_>) -> String) -> String {
        let shared = self.ids().filter(|&id| self.is_scalarset(self.class_of(id)));
        let unused = shared.map(|id| format!("{target}.numbered[{}] := false;", id.0)).join(" ");
        self.for_each_node(|node| self.set_member(target, node, &is_member(node)))
            + &when(!unused.is_empty(), unused + "\n")
    }
}
