//! A read returns the last write, if that happens before it and each write happens before the next.
//!
//! Only a thread with the token writes. Each write first takes the mark off every copy, and every other token away, and then
//! has the mark alone, as with the fresh and obsolete copies of Pong and Dubois. So a thread with the token must read the mark.
//! Other reads race with the last write, and are not judged, but a strong one that returns the mark gives the token.

use super::action::{Reading, Writing};
use super::monitor::{Deed, Fact, Heed, Observer, Part};
use super::promise::Strength;
use super::token::{FIRST, Routes, Token, Ways, begins, silently};

pub struct LatestObserver<'a>(pub Routes<'a>);

impl Observer for LatestObserver<'_> {
    type State = Token;

    fn heeds(&self, fact: Fact) -> Heed {
        match fact {
            Fact::Writes(_, Writing::Unmarked, _) => Heed::Refuses,
            Fact::Writes(..) | Fact::Unmarks => Heed::Always,
            Fact::Reads(_, Reading::Marked, Strength::Weak) => Heed::Never,
            Fact::Reads(..) => Heed::AtWill,
            _ => self.0.heeds(fact),
        }
    }

    fn is_active(&self, token: Token) -> bool {
        token.is_active()
    }

    fn after(&self, token: Token, fact: Option<Fact>) -> Ways {
        match (fact, token) {
            (None, Token::Unbegun) if self.0.is_flat => vec![begins(Part::Heir, Token::Starting)],
            (None, Token::Unbegun) => vec![begins(Part::Heir, Token::Held(FIRST)), begins(Part::Heir, Token::Absent)],
            (Some(Fact::Starts), Token::Starting) => silently(Token::Held(FIRST)),
            (None, Token::Held(cache) | Token::Confined(cache)) => {
                [vec![(vec![Deed::Renews], Token::Renewing(cache))], self.0.after(token, None)].concat()
            }
            (Some(Fact::Unmarks), Token::Renewing(cache)) => silently(Token::Renewed(cache)),
            (Some(Fact::Unmarks), Token::Absent) => silently(token),
            (Some(Fact::Writes(writer, Writing::Marked, strength)), Token::Renewed(cache)) if writer == cache => {
                self.0.after_marking(strength, self.0.after_write(cache, strength))
            }
            // A read-modify-write that takes the mark finds it taken off what it reads, so this is how its read is judged.
            (Some(Fact::Writes(writer, Writing::Keeping, _)), Token::Held(cache) | Token::Confined(cache))
                if writer == cache =>
            {
                silently(Token::Ending(cache))
            }
            (
                Some(Fact::Reads(reader, Reading::Unmarked, _)),
                Token::Held(cache) | Token::Confined(cache) | Token::Ending(cache),
            ) if reader == cache => {
                vec![(vec![Deed::Misreads], Token::Ended)]
            }
            (Some(Fact::Reads(reader, Reading::Marked, strength)), Token::Absent)
                if self.0.pickups.admits(strength) =>
            {
                silently(Token::Held(reader))
            }
            _ => self.0.after(token, fact),
        }
    }
}
