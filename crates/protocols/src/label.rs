//! Memory models, and the order and scope of an access: words shared by litmus instructions and protocols.

use std::fmt;
use std::str::FromStr;

use itertools::Itertools;

use crate::source::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum MemoryModel {
    Sc,
    Tso,
    Rc,
}

impl fmt::Display for MemoryModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            MemoryModel::Sc => "sc",
            MemoryModel::Tso => "tso",
            MemoryModel::Rc => "rc",
        })
    }
}

impl FromStr for MemoryModel {
    type Err = Error;

    fn from_str(text: &str) -> Result<MemoryModel, Error> {
        [MemoryModel::Sc, MemoryModel::Tso, MemoryModel::Rc]
            .into_iter()
            .find(|model| model.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| Error::new(format!("unknown memory model `{text}`")).help("the choices are sc, tso, rc"))
    }
}

/// `Ord` only sorts; strength is the partial order [`Order::at_least`], which it extends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Order {
    Weak,
    Relaxed,
    Acquire,
    Release,
    AcqRel,
    Sc,
}

impl Order {
    /// How a protocol's `Access` declaration spells each order.
    pub const WORDS: [(&str, Order); 6] = [
        ("weak", Order::Weak),
        ("relaxed", Order::Relaxed),
        ("acquire", Order::Acquire),
        ("release", Order::Release),
        ("acqrel", Order::AcqRel),
        ("sc", Order::Sc),
    ];

    pub fn acquires(self) -> bool {
        matches!(self, Order::Acquire | Order::AcqRel | Order::Sc)
    }

    pub fn releases(self) -> bool {
        matches!(self, Order::Release | Order::AcqRel | Order::Sc)
    }

    pub fn at_least(self, other: Order) -> bool {
        self >= other && (self, other) != (Order::Release, Order::Acquire)
    }

    /// The LISA tag; a weak access has none.
    pub fn tag(self) -> Option<&'static str> {
        match self {
            Order::Weak => None,
            Order::Relaxed => Some("rlx"),
            Order::Acquire => Some("acq"),
            Order::Release => Some("rel"),
            Order::AcqRel => Some("acqrel"),
            Order::Sc => Some("sc"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Cta,
    Cluster,
    System,
}

impl Scope {
    pub fn tag(self) -> &'static str {
        match self {
            Scope::Cta => "cta",
            Scope::Cluster => "cluster",
            Scope::System => "sys",
        }
    }
}

/// The scope of a weak access means nothing, and neither do order and scope outside an `rc` thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label {
    pub order: Order,
    pub scope: Scope,
    pub non_temporal: bool,
}

impl Label {
    /// The label of an access without tags.
    pub const PLAIN: Label = Label::new(Order::Weak, Scope::System);

    pub const fn new(order: Order, scope: Scope) -> Label {
        Label { order, scope, non_temporal: false }
    }
}

/// The LISA tags, without their brackets.
impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ordering = self.order.tag().into_iter().flat_map(|order| [order, self.scope.tag()]);
        write!(f, "{}", ordering.chain(self.non_temporal.then_some("nt")).format(","))
    }
}
