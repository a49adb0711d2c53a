//! What a cluster's real caches send, which is all that can arrive at its shim from inside.

use crate::fsm::{Expr, FieldId, MessageId, Protocol, Send};
use crate::sorted::SortedMap;
use crate::synth::facts::{Facts, Known};

pub struct Senders<'a> {
    cluster: &'a Protocol,
    sends: SortedMap<MessageId, Vec<&'a Send>>,
}

impl<'a> Senders<'a> {
    pub fn new(cluster: &'a Protocol) -> Senders<'a> {
        let mut sends = SortedMap::<_, Vec<&Send>>::new();
        for send in cluster.cache.handlers().flat_map(|(.., handler)| handler.body.sends()) {
            let known = sends.entry(send.message).or_default();
            known.extend((!known.contains(&send)).then_some(send));
        }
        Senders { cluster, sends }
    }

    pub fn messages(&self) -> Vec<MessageId> {
        self.sends.keys().copied().collect()
    }

    pub fn may_reach_proxy(&self, message: MessageId) -> bool {
        self.sends[&message].iter().any(|send| *send.to.expr() != Expr::Directory)
            && self.cluster.cache.handles(message)
    }

    /// What caches put into one field of a message.
    pub fn values(&self, message: MessageId, field: FieldId) -> Vec<Expr> {
        self.sends.get(&message).into_iter().flatten().map(|send| send.fields[field.0].clone()).collect()
    }

    /// Notes which of a message's fields name its sender, and so not the proxy.
    pub fn describe(&self, message: MessageId, fields: &[Expr], facts: &mut Facts) {
        let Some(sends) = self.sends.get(&message) else { return };
        for (index, field) in fields.iter().enumerate() {
            facts
                .learn(field.clone(), sends.iter().all(|send| send.fields[index] == Expr::Own).then_some(Known::Cache));
        }
    }
}
