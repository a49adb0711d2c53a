//! Writes a hierarchy as a Ruby protocol for gem5: a folder that gem5 builds through `EXTRAS`.
//!
//! The handlers are those that the checker runs. What a real cache adds to them (finite sets, memory,
//! stalled queues) only ever delays an input or begins an eviction, and the model allows both at any time.

mod level;
mod machine;
mod masks;
mod names;
mod requests;
mod table;
mod template;
mod unit;
mod version;

use std::sync::Arc;

use itertools::Itertools;

use self::level::Level;
use self::requests::Requests;
use self::unit::{Place, Unit};
pub use self::version::Version;
use crate::fsm::MAX_CLUSTERS;
use crate::fsm::{Cluster, Hierarchy, Trigger};
use crate::semantics::{Machines, Role};
use crate::source::Error;

/// gem5's name for the protocol.
pub const NAME: &str = "Shimcheck";

/// gem5 has a fixed list of machine types, and one controller for each. These go to the L1 and the L2
/// of each kind of cluster.
const MACHINE_TYPES: [(&str, &str); MAX_CLUSTERS] = [
    ("L1Cache", "L2Cache"),
    ("TCP", "TCC"),
    ("L0Cache", "L3Cache"),
    ("SQC", "TCCdir"),
    ("CorePair", "RegionBuffer"),
    ("Cache", "RegionDir"),
    ("Collector", "MiscNode"),
    ("L1Cache_wCC", "L2Cache_wCC"),
];

/// What drives the sequencers where there is no CPU model. These are the same for every system.
const DRIVERS: [(&str, &str); 6] = [
    ("ShimcheckDriver.hh", include_str!("templates/drivers/driver.hh")),
    ("ShimcheckRaceFree.hh", include_str!("templates/drivers/race_free.hh")),
    ("ShimcheckStream.hh", include_str!("templates/drivers/stream.hh")),
    ("ShimcheckDriver.py", include_str!("templates/drivers/objects.py")),
    ("SConscript", include_str!("templates/drivers/SConscript")),
    ("shimcheck_drive.py", include_str!("templates/drivers/drive.py")),
];

pub struct Ruby {
    /// Names and texts.
    pub files: Vec<(String, String)>,
    /// Each machine type, and whose controller it is.
    pub machines: Vec<(&'static str, String)>,
    /// What the caches can do and gem5 cannot ask of them.
    pub notes: Vec<String>,
}

pub fn emit(hierarchy: &Hierarchy, version: Version) -> Result<Ruby, Error> {
    let (clusters, machines) = (&hierarchy.clusters, Machines::new(hierarchy));
    let first_like = |cluster: &Cluster| clusters.iter().position(|other| other.is_like(cluster)).expect("it is one");
    let kinds = clusters.iter().map(first_like).unique().collect_vec();
    let levels = levels(hierarchy, version);
    let (is_flat, root) = (hierarchy.global.is_none(), levels.last().expect("there is a protocol"));
    let root_types = MACHINE_TYPES[..kinds.len()].iter().map(|&(l1, l2)| if is_flat { l1 } else { l2 }).collect_vec();
    let (mut units, mut notes) = (Vec::new(), Vec::new());
    let mut add = |role, machine_type, index: usize, cluster_types, levels, machine, title| {
        let place =
            Place { role, machine_type, cluster: &clusters[index], cluster_types, root_types: &root_types, levels };
        Unit::new(place, machine).map(|unit| units.push((unit, title)))
    };
    for (&index, (l1, l2)) in kinds.iter().zip(MACHINE_TYPES) {
        let (cluster, types) = (&clusters[index], (!is_flat).then_some((l1, l2)));
        let level = levels.iter().find(|level| std::ptr::eq(level.protocol, &*cluster.protocol)).expect("it has one");
        let names = clusters.iter().filter(|other| other.is_like(cluster)).map(|other| &other.name).join(", ");
        let (protocol, global) = (&cluster.protocol.name, &root.protocol.name);
        add(Role::Cache, l1, index, types, vec![level], &machines.caches[index], format!("L1 of {names}: {protocol}"))?;
        if let Some(shim) = machines.shims.get(index) {
            add(
                Role::Shim,
                l2,
                index,
                types,
                vec![level, root],
                shim,
                format!("L2 of {names}: {protocol} over {global}"),
            )?;
        }
        notes
            .extend(Requests::new(cluster, root.has_masks).limits().iter().map(|limit| format!("{protocol}: {limit}")));
    }
    if root.protocol.directory.handlers().any(|(_, trigger, _)| matches!(trigger, Trigger::Access(_))) {
        let name = &root.protocol.name;
        notes.push(format!("{name}: gem5's directory has room for every block, so its `evict` processes never run"));
    }
    let title = format!("Directory: {}", root.protocol.name);
    add(Role::Directory, "Directory", 0, None, vec![root], &machines.directory, title)?;

    let declarations = levels.iter().map(Level::declarations);
    let messages = version.template().lines("levels", declarations).fill(include_str!("templates/messages.sm"));
    let mut files = vec![(format!("{NAME}-msg.sm"), messages)];
    files.extend(
        units
            .iter()
            .map(|(unit, title)| (format!("{NAME}-{}.sm", unit.place.machine_type), machine::machine(unit, title))),
    );
    files.extend(version.build_files(&files));
    let types = clusters.iter().map(|cluster| kinds.iter().position(|&kind| kind == first_like(cluster)));
    let types = types.flatten().map(|kind| MACHINE_TYPES[kind]).collect_vec();
    files.push((format!("{NAME}.py"), configuration(hierarchy, &types, &units, &levels)));
    files.extend(DRIVERS.map(|(name, text)| (name.to_owned(), version.template().fill(text))));
    let machines = units.iter().map(|(unit, title)| (unit.place.machine_type, title.clone())).collect();
    Ok(Ruby { files, machines, notes: notes.into_iter().unique().collect() })
}

/// One for each cluster protocol, and then the global one's.
fn levels(hierarchy: &Hierarchy, version: Version) -> Vec<Level<'_>> {
    let protocols = hierarchy.clusters.iter().map(|cluster| &cluster.protocol).unique_by(|one| Arc::as_ptr(one));
    let named = protocols.enumerate().map(|(index, protocol)| (protocol, format!("Cluster{index}")));
    let mut networks = 0;
    let levels =
        named.chain(hierarchy.global.iter().map(|global| (global, "Global".to_owned()))).map(|(protocol, name)| {
            let level = Level::new(protocol, name, networks, masks::are_needed(hierarchy), version);
            networks += level.channels.len();
            level
        });
    levels.collect()
}

/// `types` has the machine types of each cluster.
fn configuration(
    hierarchy: &Hierarchy,
    types: &[(&str, &str)],
    units: &[(Unit<'_>, String)],
    levels: &[Level<'_>],
) -> String {
    let clusters = hierarchy.clusters.iter().zip(types).map(|(cluster, (l1, l2))| {
        let l2 = if cluster.shim.is_some() { format!("\"{l2}\"") } else { "None".to_owned() };
        format!("(\"{l1}\", {l2}, {}),  # {}", cluster.caches, names::plain(&cluster.name))
    });
    let machines = units.iter().map(|(unit, _)| {
        let channels = machine::channels(unit).into_iter().map(|(_, channel)| {
            format!("        \"{}\": {},\n", channel.name, if channel.is_ordered { "True" } else { "False" })
        });
        let (name, channels) = (unit.place.machine_type, channels.collect::<String>());
        format!("\"{name}\": (\n    {{\n{channels}    }},\n    {:?},\n),", machine::queues(unit))
    });
    levels[0]
        .version
        .template()
        .lines("clusters", clusters)
        .lines("machines", machines)
        .text("virtual networks", levels.iter().map(|level| level.channels.len()).sum::<usize>())
        .fill(include_str!("templates/config.py"))
}
