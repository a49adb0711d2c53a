//! The contents of buffers, each numbered once.

use foldhash::HashMap;
use indexmap::IndexSet;

/// A message in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mail {
    /// Messages with the same queue leave in the order in which they came. Others leave in any order.
    pub queue: Option<u32>,
    pub message: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mailbox(u32);

impl Mailbox {
    pub const EMPTY: Mailbox = Mailbox(0);
}

pub struct Mailboxes {
    /// Unordered messages first, sorted, and then queue by queue.
    contents: IndexSet<Vec<Mail>, foldhash::fast::RandomState>,
    heads: Vec<Option<Vec<(Mail, Mailbox)>>>,
    longer: HashMap<(Mailbox, Mail), Mailbox>,
}

impl Default for Mailboxes {
    fn default() -> Mailboxes {
        Mailboxes { contents: IndexSet::from_iter([Vec::new()]), heads: Vec::new(), longer: HashMap::default() }
    }
}

fn numbered(contents: &mut IndexSet<Vec<Mail>, foldhash::fast::RandomState>, mut all: Vec<Mail>) -> Mailbox {
    all.sort_by_key(|mail| mail.queue.ok_or(mail.message));
    Mailbox(contents.insert_full(all).0 as u32)
}

impl Mailboxes {
    #[inline]
    pub fn contents(&self, mailbox: Mailbox) -> &[Mail] {
        &self.contents[mailbox.0 as usize]
    }

    pub fn with(&mut self, mailbox: Mailbox, mail: Mail) -> Mailbox {
        *self.longer.entry((mailbox, mail)).or_insert_with(|| {
            let all = [&self.contents[mailbox.0 as usize][..], &[mail]].concat();
            numbered(&mut self.contents, all)
        })
    }

    pub fn rewritten(&mut self, mailbox: Mailbox, rewrite: impl Fn(Mail) -> Mail) -> Mailbox {
        let all = self.contents(mailbox).iter().copied().map(rewrite).collect();
        numbered(&mut self.contents, all)
    }

    /// Each message that can leave next, with what then remains.
    pub fn heads(&mut self, Mailbox(number): Mailbox) -> &[(Mail, Mailbox)] {
        self.heads.resize(self.contents.len(), None);
        self.heads[number as usize].get_or_insert_with(|| {
            let all = self.contents[number as usize].clone();
            let is_behind = |at: usize| {
                at > 0 && (all[at - 1] == all[at] || (all[at].queue.is_some() && all[at - 1].queue == all[at].queue))
            };
            let without = |at: usize| (all[at], numbered(&mut self.contents, [&all[..at], &all[at + 1..]].concat()));
            (0..all.len()).filter(|&at| !is_behind(at)).map(without).collect()
        })
    }
}
