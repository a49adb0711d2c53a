//! Step 2: for each cluster request, the global transactions that can serve it, and the one that will.

use itertools::Itertools;

use super::Class;
use super::request::{Request, requests};
use super::service::{Service, services};
use crate::fsm::{Access, AccessId, AccessKind, Permission, Protocol, Trigger};
use crate::label::{Order, Scope};
use crate::sorted::{Arrange, InOrder};
use crate::source::{Error, Span};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fusion {
    /// Only what depends on global data or permission waits for it.
    #[default]
    Parallel,
    /// A request that obtains global permission waits as a whole.
    Nested,
}

pub type Named = (String, Span);

/// What the system file says about one cluster's shim.
pub struct Choices {
    pub span: Span,
    pub map: Vec<(Named, Named)>,
    pub access_map: Vec<(Named, Vec<Named>)>,
    pub early_ack: bool,
    pub fusion: Fusion,
}

#[derive(Clone)]
pub struct Mapping {
    pub request: Request,
    pub need: Class,
    /// `None` for a fence that has nothing to do in the global protocol.
    pub service: Option<Service>,
    /// Global fences around the service, from `access_map`.
    pub before: Vec<AccessId>,
    pub after: Vec<AccessId>,
    /// Every correct choice, weakest first.
    pub options: Vec<Service>,
    /// Every other choice, with the reason that it is not correct.
    pub refused: Vec<(Service, String)>,
    pub is_default: bool,
    /// Whether the request is acknowledged before the global protocol has done its part.
    pub early_ack: bool,
    /// Whether the directory cannot be kept from answering this read with write permission. Fusion finds that out.
    pub is_widened: bool,
}

impl Mapping {
    /// Why a read is served with write permission, if it is and no one asked for that.
    pub fn why_write(&self, cluster: &Protocol) -> Option<&'static str> {
        let obtained = self.service.as_ref().map(|service| service.class).filter(|class| class.one_off().is_none())?;
        let is_for_read = self.request.causes.iter().any(|&cause| cluster.cache[cause].kind == AccessKind::Read);
        match self.need {
            _ if obtained.permission() < Permission::Write || !is_for_read => None,
            _ if self.is_widened => Some("the cluster's directory cannot be kept from granting it"),
            Class::Obtain { permission: Permission::Write, .. } => Some("the cluster's request asks for it"),
            need if need.permission() == Permission::Read && self.is_default => {
                Some("the global protocol has nothing weaker")
            }
            _ => None,
        }
    }

    /// The global permission with which the directory may serve the request.
    pub fn permission(&self) -> Permission {
        if self.is_widened { Permission::Write } else { self.need.permission() }
    }
}

#[derive(Clone)]
pub struct Selection {
    pub mappings: Vec<Mapping>,
    /// The global access for a request that turns out to grant write permission.
    pub own: Option<Service>,
    pub fusion: Fusion,
}

pub fn select(cluster: &Protocol, global: &Protocol, choices: &Choices) -> Result<Selection, Error> {
    let selector =
        Selector { cluster, global, choices, requests: requests(cluster), services: services(global), lazy: true };
    selector.check_names()?;
    // Lazy global accesses are the weakest, but correct only if all synchronisation is passed on.
    let lazily = selector.can_be_lazy().then(|| selector.select());
    let uses_lazy =
        |selection: &Selection| selection.mappings.iter().flat_map(|one| &one.service).any(|service| service.is_lazy);
    match lazily {
        Some(Ok(selection)) if uses_lazy(&selection) => Ok(selection),
        Some(Err(error)) => Selector { lazy: false, ..selector }.select().map_err(|_| error),
        _ => Selector { lazy: false, ..selector }.select(),
    }
}

struct Selector<'a> {
    cluster: &'a Protocol,
    global: &'a Protocol,
    choices: &'a Choices,
    requests: Vec<Request>,
    services: Vec<Service>,
    /// Whether the L2 may keep copies that the global protocol does not track.
    lazy: bool,
}

impl Selector<'_> {
    /// A message's name stands for all the requests that it carries.
    fn is_named(&self, request: &Request, name: &str) -> bool {
        request.name == name || self.cluster.vocabulary.message_named(name) == Some(request.message)
    }

    fn check_names(&self) -> Result<(), Error> {
        let cluster = &self.cluster.name;
        for ((name, span), _) in &self.choices.map {
            let mapped = || self.requests.iter().filter(|one| one.class.is_some());
            if !mapped().any(|one| self.is_named(one, name)) {
                return Err(span
                    .error(format!("`{name}` is not a request of `{cluster}` that leaves the cluster"))
                    .suggest(name, mapped().map(|one| &one.name)));
            }
        }
        for (access, targets) in &self.choices.access_map {
            find_access(self.cluster, access)?;
            targets.iter().try_for_each(|target| find_access(self.global, target).map(|_| ()))?;
        }
        Ok(())
    }

    /// Whether every system-scope access of this sort sends a global-scoped request, from every state.
    fn always_reaches_shim(&self, sort: impl Fn(&Access) -> bool) -> bool {
        let cache = &self.cluster.cache;
        let is_global = |message| {
            self.requests.iter().any(|one| one.message == message && one.class.is_some() && one.scope == Scope::System)
        };
        let is_wanted =
            |access: &Access| access.kind != AccessKind::Evict && access.label.scope == Scope::System && sort(access);
        cache.access_ids().filter(|&access| is_wanted(&cache[access])).all(|access| {
            cache.transactions(Trigger::Access(access)).all(|(start, transaction)| {
                !cache.hits(start, access) && transaction.sends().any(|send| is_global(send.message))
            })
        })
    }

    fn has_lazy(&self, kind: impl Fn(AccessKind) -> bool) -> bool {
        self.lazy && self.services.iter().any(|service| service.is_lazy && kind(self.global.cache[service.access].kind))
    }

    fn can_be_lazy(&self) -> bool {
        self.has_lazy(|_| true)
            && (!self.has_lazy(AccessKind::reads) || self.always_reaches_shim(acquires))
            && (!self.has_lazy(AccessKind::writes) || self.always_reaches_shim(releases))
    }

    fn select(&self) -> Result<Selection, Error> {
        let needs = self.requests.iter().filter_map(|request| Some((request, request.need()?)));
        let mappings = needs.map(|(request, need)| self.mapping(request, need)).collect::<Result<_, _>>()?;
        let ownership = Class::Obtain { permission: Permission::Write, data: true };
        let own = self.ranked().find(|service| service.class.serves(ownership)).cloned();
        Ok(Selection { mappings, own, fusion: self.choices.fusion })
    }

    fn ranked(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().in_order_by_key(|service| {
            let access = &self.global.cache[service.access];
            (service.class, access.kind, access.label.order, access.label.scope)
        })
    }

    /// Whether the request passes on an acquire, and a release, that other clusters can observe.
    fn orders(&self, request: &Request, need: Class) -> (bool, bool) {
        let any = |sort: fn(&Access) -> bool| {
            request.scope == Scope::System && request.causes.iter().any(|&cause| sort(&self.cluster.cache[cause]))
        };
        let kind = need.one_off();
        (any(acquires) && kind != Some(AccessKind::Write), any(releases) && kind != Some(AccessKind::Read))
    }

    /// Why `service` cannot serve the request, given which of its orders fences take care of.
    fn objection(&self, request: &Request, need: Class, service: &Service, fenced: (bool, bool)) -> Option<String> {
        let access = &self.global.cache[service.access];
        let (acquire, release) = self.orders(request, need);
        let (acquire, release) = (acquire && !fenced.0, release && !fenced.1);
        let is_one_off = service.class.one_off().is_some();
        let is_bare = matches!(service.class, Class::Obtain { data: false, .. });
        let need_now = match need {
            Class::OneOff { access, .. } if fenced != (false, false) => Class::OneOff { access, scope: Scope::Cluster },
            need => need,
        };
        let lacks = |needed: bool, has: bool, lazy: fn(AccessKind) -> bool| {
            needed && if self.has_lazy(lazy) { !(has && service.raises_event) } else { is_one_off && !has }
        };
        let reason = match need.one_off().filter(|_| is_one_off) {
            _ if !service.class.serves(need_now) => format!("it is only `{}`", service.class),
            _ if service.is_lazy && !self.lazy => {
                "it keeps untracked copies, and not all synchronisation reaches the shim".to_owned()
            }
            _ if lacks(acquire, acquires(access), AccessKind::reads) => "it does not acquire".to_owned(),
            _ if lacks(release, releases(access), AccessKind::writes) => "it does not release".to_owned(),
            _ if is_bare && service.hands_on => {
                "it brings no data, and may have to hand the block on before the cluster has written it".to_owned()
            }
            _ if is_bare && request.may_be_put_off => {
                "it brings no data, and the directory may put the write off".to_owned()
            }
            Some(AccessKind::Read) if request.is_reserved_for => {
                "the directory may refuse the request, and then expects to be able to serve its retry".to_owned()
            }
            Some(AccessKind::Write | AccessKind::Rmw) if request.may_be_put_off => {
                "the directory may put the request off after it has been passed on".to_owned()
            }
            Some(AccessKind::Write) if request.acknowledgements.is_empty() => {
                "the cluster's write has no last acknowledgement that could wait for it".to_owned()
            }
            Some(AccessKind::Rmw) if !request.carries_operand => "the request brings no operand to pass on".to_owned(),
            _ => return None,
        };
        Some(reason)
    }

    fn mapping(&self, request: &Request, need: Class) -> Result<Mapping, Error> {
        // A system file may name a choice that loses data, so that the check can show the loss.
        let objection = |service: &Service| {
            let loss = || request.loss(self.cluster, self.global, service);
            self.objection(request, need, service, (false, false)).or_else(loss)
        };
        let correct = self.ranked().filter(|service| objection(service).is_none());
        let is_idle_fence = need.one_off() == Some(AccessKind::Fence) && !(self.lazy && request.scope == Scope::System);
        let options: Vec<Service> = correct.distinct_by(|service| service.name.as_str()).cloned().collect();
        let refused = self
            .ranked()
            .filter(|service| options.iter().all(|option| option.name.as_str() != service.name.as_str()))
            .distinct_by(|service| service.name.as_str())
            .filter_map(|service| Some((service.clone(), objection(service)?)))
            .collect();
        let mut mapping = Mapping {
            request: request.clone(),
            need,
            service: options.first().filter(|_| !is_idle_fence).cloned(),
            before: Vec::new(),
            after: Vec::new(),
            options,
            refused,
            is_default: true,
            early_ack: self.choices.early_ack
                && need == Class::OneOff { access: AccessKind::Write, scope: Scope::Cluster }
                && !request.acknowledgements.is_empty()
                && self.always_reaches_shim(releases),
            is_widened: false,
        };
        let entries = self.choices.access_map.iter().filter_map(|(access, targets)| {
            let cause = self.cluster.cache.access_named(&access.0).filter(|cause| request.causes.contains(cause))?;
            let Access { kind, label, .. } = self.cluster.cache[cause];
            need.one_off().is_none_or(|needed| needed == kind).then_some(((label.scope, label.order), access, targets))
        });
        let named = self.choices.map.iter().filter(|((name, _), _)| self.is_named(request, name));
        if let Some((_, target)) = named.max_by_key(|((name, _), _)| name.len()) {
            mapping.service = Some(self.chosen(&mapping, target)?);
            mapping.is_default = false;
        } else if let Some((_, access, targets)) = entries.max_by_key(|(strength, ..)| *strength) {
            self.follow_access_map(&mut mapping, access, targets)?;
        } else if mapping.service.is_none() && !is_idle_fence {
            return Err(self.no_mapping(request, need));
        }
        if let Some(performed) = mapping.service.as_ref().and_then(|service| self.performed(request, need, service)) {
            mapping.service = Some(performed);
        }
        mapping.early_ack &=
            !mapping.service.as_ref().is_some_and(|service| service.is_lazy && service.requests.is_empty());
        Ok(mapping)
    }

    /// An obtain that raises an event may lose the block meanwhile, and have to ask again without bound. So for a one-off
    /// request the global cache performs an access of the same kind, with the same global request, if one is correct.
    fn performed(&self, request: &Request, need: Class, obtain: &Service) -> Option<Service> {
        let kind = need.one_off().filter(|_| obtain.raises_event && obtain.class.one_off().is_none())?;
        let is_like = |one: &&Service| {
            let own = &self.global.cache[one.access];
            one.name == obtain.name && one.class == obtain.class && own.kind == kind && own.label.order != Order::Weak
        };
        let as_one_off = |one: &Service| {
            let scope = self.global.cache[one.access].label.scope;
            Service { class: Class::OneOff { access: kind, scope }, ..one.clone() }
        };
        let is_correct = |one: &Service| {
            self.objection(request, need, one, (false, false)).is_none()
                && request.loss(self.cluster, self.global, one).is_none()
        };
        self.ranked().filter(is_like).map(as_one_off).find(is_correct)
    }

    fn too_weak(&self, mapping: &Mapping, (target, span): &Named, reason: &str) -> Error {
        let (request, need) = (&mapping.request.name, mapping.need);
        let choices = mapping.options.iter().map(|option| option.name.as_str()).join(", ");
        let error = span
            .error(format!("no correct mapping: `{target}` cannot serve `{request}`, which needs `{need}`: {reason}"));
        if choices.is_empty() { error } else { error.help(format!("the valid choices are {choices}")) }
    }

    /// The service that `map` names, by one of its requests or by its access.
    fn chosen(&self, mapping: &Mapping, target: &Named) -> Result<Service, Error> {
        let wanted = self.global.vocabulary.resolve(&target.0);
        let is_named = |service: &Service| {
            let requests = service.requests.iter().map(|&request| self.global.vocabulary[request].name.as_str());
            requests
                .chain([&self.global.cache[service.access].name, &service.name].map(String::as_str))
                .contains(wanted)
        };
        let mut named = self.ranked().filter(|service| is_named(service)).collect_vec();
        // A request that one access begins with does not also name those that send it only from some states.
        if named.iter().any(|service| service.name == wanted) {
            named.retain(|service| service.name == wanted);
        }
        named.arrange_by_key(|service| mapping.request.loss(self.cluster, self.global, service).is_some());
        let objection = |service: &Service| self.objection(&mapping.request, mapping.need, service, (false, false));
        match (named.iter().find(|service| objection(service).is_none()), named.first()) {
            (Some(&service), _) => Ok(service.clone()),
            (None, Some(service)) => Err(self.too_weak(mapping, target, &objection(service).unwrap_or_default())),
            (None, None) if self.global.vocabulary.message_named(&target.0).is_some() => {
                Err(self.too_weak(mapping, target, "no access sends it as a request"))
            }
            (None, None) => {
                let error = target.1.error(format!("`{}` has no request `{}`", self.global.name, target.0));
                Err(error.suggest(&target.0, mapping.options.iter().map(|option| option.name.as_str())))
            }
        }
    }

    fn follow_access_map(&self, mapping: &mut Mapping, access: &Named, targets: &[Named]) -> Result<(), Error> {
        let accesses: Vec<AccessId> =
            targets.iter().map(|target| find_access(self.global, target)).collect::<Result<_, _>>()?;
        let is_fence = |access: &AccessId| self.global.cache[*access].kind == AccessKind::Fence;
        let main = accesses.iter().position(|access| !is_fence(access)).unwrap_or(0);
        let service = accesses.get(main).and_then(|&main| self.services.iter().find(|service| service.access == main));
        let Some(service) = service.filter(|_| accesses[main + 1..].iter().all(is_fence)) else {
            return Err(access.1.error("expected one global access, with any fences before and after it"));
        };
        (mapping.before, mapping.after) = (accesses[..main].to_vec(), accesses[main + 1..].to_vec());
        let fences = |fences: &[AccessId], sort: fn(&Access) -> bool| {
            fences
                .iter()
                .map(|&fence| &self.global.cache[fence])
                .any(|fence| fence.label.scope == Scope::System && sort(fence))
        };
        let fenced = (fences(&mapping.after, acquires), fences(&mapping.before, releases));
        if let Some(reason) = self.objection(&mapping.request, mapping.need, service, fenced) {
            return Err(self.too_weak(mapping, &targets[main], &reason));
        }
        if service.class.one_off().is_none() && !mapping.after.is_empty() {
            return Err(targets[main]
                .1
                .error("a fence cannot follow an access that obtains permission: it could lose it again"));
        }
        mapping.service = Some(service.clone());
        mapping.is_default = false;
        Ok(())
    }

    fn no_mapping(&self, request: &Request, need: Class) -> Error {
        let (name, cluster, global) = (&request.name, &self.cluster.name, &self.global.name);
        let error = self.choices.span.error(format!(
            "no correct mapping: `{name}` of `{cluster}` needs `{need}`, which no transaction of `{global}` provides"
        ));
        let cause = request
            .causes
            .iter()
            .map(|&cause| &self.cluster.cache[cause])
            .max_by_key(|cause| (cause.label.scope, cause.label.order));
        match cause.filter(|_| need.one_off().is_some() && !self.global.is_swmr()) {
            Some(cause) => error.help(format!(
                "the labels do not settle it; name the global accesses with `access_map = {{ {} = [...] }}`",
                cause.name
            )),
            None => error.help("choose a global protocol that grants this permission"),
        }
    }
}

fn acquires(access: &Access) -> bool {
    access.label.order.acquires() && (access.kind != AccessKind::Write || access.label.order == Order::Acquire)
}

fn releases(access: &Access) -> bool {
    access.label.order.releases() && (access.kind != AccessKind::Read || access.label.order == Order::Release)
}

fn find_access(protocol: &Protocol, (name, span): &Named) -> Result<AccessId, Error> {
    protocol.cache.access_named(name).ok_or_else(|| {
        let known = protocol.cache.accesses.iter().map(|access| &access.name);
        span.error(format!("`{}` has no access `{name}`", protocol.name)).suggest(name, known)
    })
}
