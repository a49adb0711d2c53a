//! With finite buffers, a handler also waits for room in the queues that it sends to. These waits are read off the
//! handlers, whether or not they can run.

use itertools::Itertools;

use super::classes::{Bits, Class, Classes, Resource};
use super::order::{Item, Situation, Situations};
use super::protocols;
use crate::fsm::{Action, Hierarchy, MessageId, NetworkId, Side, Trigger};
use crate::semantics::Role;
use crate::semantics::{controllers, routes};
use crate::sorted::InOrder;

/// Adds a situation for each send, in which its trigger is blocked while the queue that it sends to has messages.
pub fn add_waits(hierarchy: &Hierarchy, buffers: usize, classes: &mut Classes, situations: &mut Situations) {
    let clusters = protocols::all(hierarchy);
    // The shims come with their clusters, and the global directory last.
    let machines = clusters.flat_map(|cluster| {
        let own = controllers(hierarchy, cluster).into_iter();
        own.filter(move |&(role, _)| cluster.is_some() || role == Role::Directory).map(move |one| (cluster, one))
    });
    for (cluster, (role, controller)) in machines {
        let scope = |side: Side| cluster.filter(|_| side == Side::Cluster);
        let vocabularies = hierarchy.vocabularies(cluster.unwrap_or(0));
        let queues = |network: NetworkId, to| Class {
            cluster: scope(network.0),
            resource: Resource::Queues { network, from: None, to },
        };
        let peers = |message: MessageId| controllers(hierarchy, scope(message.0));
        let routes = [routes(hierarchy, cluster), routes(hierarchy, None)].concat();
        for (state, trigger, handler) in controller.handlers() {
            let triggers = match trigger {
                Trigger::Access(_) => continue,
                Trigger::Message(message) => {
                    let networks =
                        routes.iter().filter(|route| route.message == message).map(|route| route.network).distinct();
                    networks.map(|network| queues(network, role)).collect_vec()
                }
                Trigger::Event(_) | Trigger::Raised(_) => [false, true]
                    .map(|is_exclusive| Class { cluster, resource: Resource::Events { role, is_exclusive } })
                    .to_vec(),
            };
            for (path, &class) in handler.body.paths().iter().cartesian_product(&triggers) {
                let (class, mut filled) = (classes.bit(class), Vec::<Bits>::new());
                for action in &path.actions {
                    let Action::Send(send) = action else { continue };
                    let receivers = peers(send.message).into_iter().filter(|(_, one)| one.handles(send.message));
                    for to in receivers.map(|(role, _)| role).distinct() {
                        let target = classes.bit(queues(send.network, to));
                        filled.push(target);
                        // An event makes any number of blocks send at once.
                        let overflows = matches!(trigger, Trigger::Event(_))
                            || filled.iter().filter(|&&other| other == target).count() > buffers;
                        let awaited = if overflows { class } else { target };
                        situations.insert(
                            Situation { pending: class | awaited, stalled: class, movable: awaited },
                            || {
                                let network = &vocabularies.network(send.network).name;
                                let held =
                                    format!("needs room on {network} in {} ({})", controller[state].name, handler.span);
                                let name = controller.trigger_name(trigger, vocabularies).into();
                                let sent = vocabularies.message(send.message).name.as_str().into();
                                vec![
                                    Item {
                                        class,
                                        name,
                                        is_event: trigger.message().is_none(),
                                        held: Some(held.into()),
                                    },
                                    Item { class: awaited, name: sent, is_event: false, held: None },
                                ]
                            },
                        );
                    }
                }
            }
        }
    }
}
