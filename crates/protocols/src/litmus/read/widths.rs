//! A value here is a signed 32-bit number, which also stands for the 64-bit number with the same sign.
//!
//! That is exact unless a 64-bit sum leaves the range, or a negative 32-bit value is widened, which fills it up with
//! zeros. A test in which either may happen is refused.

use super::{ReadError, Result};
use crate::litmus::{Operand, Operation, Test, Update, Value};
use crate::source::Span;

/// The first place of each risk.
#[derive(Default)]
pub struct Widths {
    /// An addition of 64 bits.
    pub wide_sum: Option<Span>,
    /// A value from memory that is cut to 32 bits, and then seen as 64.
    pub widening: Option<Span>,
}

pub fn negative_widened(span: &Span) -> ReadError {
    let error = span.error("a 32-bit value that may be negative is seen as 64 bits here, which is not supported");
    ReadError::Unsupported(error.help("it would not fit in a signed 32-bit integer; use one width throughout"))
}

/// Bounds on every value in memory, if sums did not wrap. Each instruction runs once at most.
fn bounds(test: &Test) -> (i128, i128) {
    let (mut written, mut addends, mut doublings) = (test.initial.clone(), Vec::new(), 0);
    for instruction in test.threads.iter().flatten() {
        match instruction.operation {
            Operation::Rmw { update: Update::FetchAdd(Operand::Constant(addend)), .. } => addends.push(addend),
            Operation::Rmw { update: Update::FetchAdd(Operand::Read(_)), .. } => doublings += 1,
            Operation::Store { value, .. }
            | Operation::Rmw { update: Update::Exchange(value) | Update::CompareAndSwap { new: value, .. }, .. } => {
                written.extend(if let Operand::Constant(value) = value { Some(value) } else { None });
            }
            Operation::Load { .. } | Operation::Fence => {}
        }
    }
    let bound = |further: fn(Value, Value) -> Value| {
        let sum: i128 = addends.iter().map(|&addend| i128::from(further(addend, 0))).sum();
        (i128::from(written.iter().copied().fold(0, further)) + sum) << doublings
    };
    (bound(Value::min), bound(Value::max))
}

impl Widths {
    pub fn check(&self, test: &Test) -> Result<()> {
        let (least, most) = bounds(test);
        let may_wrap = least < Value::MIN.into() || most > Value::MAX.into();
        match (&self.wide_sum, &self.widening) {
            (Some(span), _) if may_wrap => Err(ReadError::Unsupported(
                span.error("this 64-bit sum may not fit in a signed 32-bit integer, which is not supported"),
            )),
            (_, Some(span)) if may_wrap || least < 0 => Err(negative_widened(span)),
            _ => Ok(()),
        }
    }
}
