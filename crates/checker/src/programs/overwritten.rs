//! A write that is known to be overwritten never comes back, whatever races with it.
//!
//! One write has the mark. A thread that has made it, or strongly read it, learns that it is overwritten when it writes, or
//! when a strong read gives it another value. That thread takes the token, and no thread that the token reaches may read the mark.

use super::action::{Reading, Writing};
use super::monitor::{Deed, Fact, Heed, Observer, Part};
use super::promise::Strength;
use super::token::{FIRST, Routes, Token, Ways, begins, silently};

pub struct OverwrittenObserver<'a>(pub Routes<'a>);

impl Observer for OverwrittenObserver<'_> {
    type State = Token;

    fn heeds(&self, fact: Fact) -> Heed {
        match fact {
            Fact::Writes(_, Writing::Keeping, _) | Fact::Unmarks => Heed::Refuses,
            Fact::Writes(_, Writing::Marked, _) | Fact::MarkArrives => Heed::Always,
            Fact::Reads(_, Reading::Unmarked, Strength::Weak) => Heed::Never,
            Fact::Writes(..) | Fact::Reads(..) | Fact::Retains => Heed::AtWill,
            _ => self.0.heeds(fact),
        }
    }

    fn is_active(&self, token: Token) -> bool {
        token.is_active()
    }

    fn after(&self, token: Token, fact: Option<Fact>) -> Ways {
        match (fact, token) {
            (None, Token::Unbegun) if self.0.is_flat => {
                vec![begins(Part::Heir, Token::Starting), begins(Part::Marker, Token::Due)]
            }
            (None, Token::Unbegun) => {
                let parts = [
                    (Part::Heir, Token::Near(FIRST)),
                    (Part::Heir, Token::Absent),
                    (Part::Marker, Token::Due),
                    (Part::Other, Token::Absent),
                ];
                parts.map(|(part, token)| begins(part, token)).into()
            }
            // Nothing passes the mark on here, so this read-modify-write has read its own write.
            (Some(Fact::Retains), _) if token != Token::Ended => vec![(vec![Deed::Misreads], Token::Ended)],
            (Some(Fact::Starts), Token::Starting) => silently(Token::Near(FIRST)),
            (Some(Fact::MarkArrives), _) if token != Token::Due => silently(token),
            (Some(Fact::Writes(FIRST, Writing::Marked, strength)), Token::Due) => {
                self.0.after_marking(strength, Token::Marking)
            }
            (Some(Fact::Idle(FIRST)), Token::Marking) => silently(Token::Near(FIRST)),
            (Some(Fact::Writes(writer, Writing::Unmarked, strength)), Token::Near(cache)) if writer == cache => {
                silently(self.0.after_write(cache, strength))
            }
            (Some(Fact::Reads(reader, Reading::Unmarked, _)), Token::Near(cache)) if reader == cache => {
                silently(Token::Held(cache))
            }
            (Some(Fact::Reads(reader, Reading::Marked | Reading::Replacing, _)), _)
                if token.holder() == Some(reader) =>
            {
                vec![(vec![Deed::Misreads], Token::Ended)]
            }
            (Some(Fact::Reads(reader, reading, strength)), Token::Absent) if self.0.pickups.admits(strength) => {
                match reading {
                    Reading::Unmarked => Vec::new(),
                    Reading::Marked => silently(Token::Near(reader)),
                    Reading::Replacing => silently(Token::Held(reader)),
                }
            }
            _ => self.0.after(token, fact),
        }
    }
}
