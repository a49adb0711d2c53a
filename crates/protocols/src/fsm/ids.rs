//! The numbers by which states, variables, accesses, events and messages are known once their names are resolved.

macro_rules! index_types {
    ($($name:ident),*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub usize);
    )*};
}
index_types!(StateId, VarId, AccessId, EventId, FieldId);

impl StateId {
    pub const INITIAL: StateId = StateId(0);
}

impl VarId {
    /// The block's data: every controller's first variable.
    pub const DATA: VarId = VarId(0);
}

impl FieldId {
    /// Every message's first field.
    pub const SOURCE: FieldId = FieldId(0);
}

/// Which of a shim's two protocols a name belongs to. A flat protocol is one cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Side {
    Cluster,
    Global,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Side::Cluster => "cluster",
            Side::Global => "global",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MessageId(pub Side, pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NetworkId(pub Side, pub usize);

impl AccessId {
    /// The accesses that plain instructions use: every cache's first two.
    pub const LOAD: AccessId = AccessId(0);
    pub const STORE: AccessId = AccessId(1);
}
