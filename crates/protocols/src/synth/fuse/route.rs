//! Where a part's messages go. Those between the directory and the proxy never leave the shim: they are handled in the
//! same step, or kept in its state until they can be. So only what a real cache sends arrives from the cluster's networks.

use super::Fuser;
use super::config::{Constituent, Internal, Progress};
use super::step::{Fused, FusedStep, Handling};
use crate::fsm::{Action, Destination, Exit, Expr, MessageId, Operator, Send, Trigger, VarId};
use crate::synth::facts::Known;
use crate::synth::flow::Sent;

/// How many messages a shim keeps, and how many of one name. Synthesis follows arrivals that no run has, and these can
/// pile messages up. The handler that would keep more is `unhandled`, so a check shows if a run gets there.
const MAX_KEPT: usize = 6;
const INTERNAL_SLOTS: [&str; 2] = ["internal", "second"];
const HELD_SLOTS: [&str; 2] = ["held", "second_held"];

type Then<'t, 'a> = &'t mut dyn FnMut(&mut Fuser<'a>, FusedStep) -> Fused;

impl<'a> Fuser<'a> {
    /// Sends a message, and goes on with `then`. Where its receivers may be inside the shim, that is tested first.
    pub(super) fn send(&mut self, part: Constituent, send: Send, step: FusedStep, then: Then<'_, 'a>) -> Fused {
        let to = send.to.expr().clone();
        let is = |node| Expr::binary(Operator::Equal, to.clone(), node);
        match (part, &send.to) {
            (Constituent::Global, _) => self.post(part, send, step, then),
            (_, Destination::One(_)) => step.branch(is(Expr::Proxy), |step, is_proxy| {
                let known = step.config.facts.value(&to);
                if is_proxy {
                    self.keep(Constituent::Proxy, send.clone(), step, then)
                } else if part == Constituent::Directory && known.is_none() {
                    self.post(part, send.clone(), step, then)
                } else {
                    step.branch(is(Expr::Own), |step, is_own| match is_own {
                        true => self.keep(Constituent::Directory, send.clone(), step, then),
                        false => self.post(part, send.clone(), step, then),
                    })
                }
            }),
            (_, Destination::Each(_)) => {
                step.branch(Expr::binary(Operator::Contains, to.clone(), Expr::Proxy), |mut step, has_proxy| {
                    if !has_proxy {
                        return self.post(part, send.clone(), step, then);
                    }
                    step.emit(Action::Assign(self.others, to.clone()));
                    step.change_set(self.others, Operator::Without, Expr::Proxy);
                    let outside = Send { to: Destination::Each(Expr::Var(self.others)), ..send.clone() };
                    self.post(part, outside, step, &mut |fuser, step| {
                        fuser.keep(Constituent::Proxy, send.clone(), step, then)
                    })
                })
            }
        }
    }

    /// Sends a message over the network, now or when the job ends.
    fn post(&mut self, part: Constituent, mut send: Send, mut step: FusedStep, then: Then<'_, 'a>) -> Fused {
        if step.config.facts.value(send.to.expr()) == Some(Known::EMPTY) {
            return then(self, step);
        }
        if let Some(limit) = step.limit.as_mut().filter(|_| part != Constituent::Global) {
            limit.sent.push(Sent::new(&send, &step.config.facts));
        }
        let job = step.config.job.as_ref().filter(|_| part == Constituent::Directory);
        let Some(job) = job.filter(|job| job.directory == Progress::Running && !job.early_ack) else {
            step.emit(Action::Send(send));
            return then(self, step);
        };
        let is_queued_behind = self.cluster.vocabulary.networks[send.network.1].ordered
            && !self.flow.is_forward(send.message)
            && job.withheld.iter().any(|earlier| earlier.network == send.network);
        let is_acknowledgement = self.mapping(job).request.acknowledgements.contains(&send.message);
        if !(matches!(send.to, Destination::One(_)) && (is_acknowledgement || is_queued_behind)) {
            step.emit(Action::Send(send));
            return then(self, step);
        }
        let slot = HELD_SLOTS.get(job.withheld.iter().filter(|earlier| earlier.message == send.message).count());
        let Some(slot) = slot.filter(|_| job.withheld.len() < MAX_KEPT) else { return Ok(step.end(Exit::Unhandled)) };
        self.copy_out(slot, send.message, send.exprs_mut(), &mut step);
        step.config.job.as_mut().expect("a job withholds").withheld.push(send);
        then(self, step)
    }

    /// Keeps a message for another part.
    fn keep(&mut self, to: Constituent, send: Send, mut step: FusedStep, then: Then<'_, 'a>) -> Fused {
        let (Send { message, network, mut fields, .. }, kept) = (send, &step.config.internal);
        let is_free = |slot: &&str| kept.iter().all(|other| (other.message, other.slot) != (message, *slot));
        let Some(slot) = INTERNAL_SLOTS.into_iter().find(is_free).filter(|_| kept.len() < MAX_KEPT) else {
            return Ok(step.end(Exit::Unhandled));
        };
        self.copy_out(slot, message, fields.iter_mut(), &mut step);
        step.config.internal.push(Internal { to, message, network, slot, fields });
        then(self, step)
    }

    /// Moves the values of a message that is handled or sent later into variables of their own.
    fn copy_out<'e>(
        &mut self,
        slot: &'static str,
        message: MessageId,
        exprs: impl Iterator<Item = &'e mut Expr>,
        step: &mut FusedStep,
    ) {
        use Expr::{Bool, Int, Own, Proxy, Undefined, Var};
        for (index, expr) in exprs.enumerate() {
            if !matches!(expr, Int(_) | Bool(_) | Own | Proxy | Undefined | Var(VarId::DATA)) {
                let variable = self.temporary(slot, message, index);
                step.emit(Action::Assign(variable, std::mem::replace(expr, Var(variable))));
            }
        }
    }

    /// Hands over the first kept message, from `index` on, that its receiver takes. If there is none, the parts go on.
    pub(super) fn deliver(&mut self, index: usize, mut step: FusedStep) -> Fused {
        let Some(Internal { to, message, network, fields, .. }) = step.config.internal.get(index).cloned() else {
            return self.advance_proxy(step);
        };
        let is_queued = self.cluster.vocabulary.networks[network.1].ordered
            && step.config.internal[..index].iter().any(|earlier| (earlier.to, earlier.network) == (to, network));
        // A refused request that comes round again unchanged would be refused for ever, so it waits for the next step.
        if is_queued || step.asked.contains(&step.config) {
            return self.deliver(index + 1, step);
        }
        let Some(handler) = self.controller(to).handler(step.config.state(to), Trigger::Message(message)) else {
            return Ok(step.end(Exit::Unhandled));
        };
        let handling = Handling { is_private: true, ..Handling::new(to, &fields) };
        step.span = handler.span.clone();
        self.unless_stalled(handling, &handler.body, step, &mut |fuser, body, mut step| {
            let Some(body) = body else { return fuser.deliver(index + 1, step) };
            if fuser.flow.requests.contains(&message) {
                step.asked.push(step.config.clone());
            }
            step.config.internal.remove(index);
            fuser.run(handling, body, step)
        })
    }
}
