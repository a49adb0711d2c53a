# {{mark}}. Wires the system; copy it to configs/ruby/ in gem5.

from argparse import ArgumentParser, Namespace
from itertools import count
from typing import Any

import m5.objects
from m5.objects import LRURP, MessageBuffer, RubyCache, RubySequencer
from m5.util import fatal

from .Ruby import create_directories, create_topology, send_evicts

# For each cluster: its L1's machine type, its L2's, and the number of L1s that was checked.
CLUSTERS = [
    {{clusters}}
]

# For each machine type: its networks, each with whether it is ordered, and its own queues.
MACHINES = {
    {{machines}}
}

VIRTUAL_NETWORKS = {{virtual networks}}

# The model has no limit on transient blocks, and a limit could deadlock it.
TBES = 2**30

# The chance that an `either` takes the alternative at hand.
CHOICE_PERCENT = {"random": 50, "first": 100, "last": 0}


class Clusters:
    """A topology: a router for each cluster, with its caches and its share of the directories, in a mesh."""

    def __init__(self, caches: list, directories: list) -> None:
        self.places = [(cache, int(cache.cluster_id)) for cache in caches]
        self.places += [(directory, index % len(CLUSTERS)) for index, directory in enumerate(directories)]

    def makeTopology(self, options: Namespace, network: Any, IntLink: Any, ExtLink: Any, Router: Any) -> None:
        columns, rest = divmod(len(CLUSTERS), options.mesh_rows or 1)
        if rest:
            fatal("--mesh-rows must divide the %d clusters" % len(CLUSTERS))
        routers = [Router(router_id=index, latency=options.router_latency) for index in range(len(CLUSTERS))]
        ids = count()
        network.routers = routers
        network.ext_links = [
            ExtLink(link_id=next(ids), ext_node=controller, int_node=routers[cluster], latency=1)
            for controller, cluster in self.places
        ]
        # By these weights a message goes along its row first, so two controllers have one route.
        across = [(one, one + 1, 1) for one in range(len(routers)) if (one + 1) % columns]
        down = [(one, one + columns, 2) for one in range(len(routers) - columns)]
        network.int_links = [
            IntLink(
                link_id=next(ids),
                src_node=routers[source],
                dst_node=routers[target],
                latency=options.link_latency,
                weight=weight,
            )
            for one, other, weight in across + down
            for source, target in ((one, other), (other, one))
        ]

    def registerTopology(self, options: Namespace) -> None:
        """gem5 asks for this. There is no NUMA node to tell a program about."""


def define_options(parser: ArgumentParser) -> None:
    parser.set_defaults(num_cpus=sum(caches for _, _, caches in CLUSTERS))
#if multiple
    # create_directories finds the directory's class by this.
    parser.set_defaults(protocol="{{name}}")
#end
    parser.add_argument(
        "--cluster-cpus",
        type=int,
        nargs=len(CLUSTERS),
        metavar="N",
        help="CPUs in each cluster (default: as checked, or else spread evenly)",
    )
    parser.add_argument(
        "--widen-writes",
        action="store_true",
        help="Where a cache writes only whole blocks, turn a partial write into a load and "
        "a store of the block. Writes to one block from two caches can then be lost.",
    )
    parser.add_argument(
        "--choices",
        choices=CHOICE_PERCENT,
        default="random",
        help="Which alternative a controller takes where its protocol leaves that open",
    )
    parser.add_argument("--seed", type=int, default=1, help="Of random choices, and of the drivers")


def cluster_sizes(options: Namespace) -> list:
    checked = [caches for _, _, caches in CLUSTERS]
    share, rest = divmod(options.num_cpus, len(CLUSTERS))
    even = [share + (index < rest) for index in range(len(CLUSTERS))]
    sizes = options.cluster_cpus or (checked if sum(checked) == options.num_cpus else even)
    if sum(sizes) != options.num_cpus or min(sizes) < 1:
        fatal("Each of the %d clusters needs a CPU, and together they have --num-cpus" % len(CLUSTERS))
    return sizes


def connect(controller: Any, machine: str, ruby_system: Any, options: Namespace) -> None:
    networks, queues = MACHINES[machine]
    controller.choice_percent = CHOICE_PERCENT[options.choices]
    controller.choice_seed = options.seed
    controller.number_of_TBEs = TBES
    for queue in queues:
        setattr(controller, queue, MessageBuffer(ordered=True, randomization="disabled"))
    for network, ordered in networks.items():
        setattr(controller, network + "_to", MessageBuffer(ordered=ordered))
        getattr(controller, network + "_to").out_port = ruby_system.network.in_port
        setattr(controller, network + "_from", MessageBuffer(ordered=ordered))
        getattr(controller, network + "_from").in_port = ruby_system.network.out_port


def create_system(
    options: Namespace,
    full_system: bool,
    system: Any,
    dma_ports: list,
    bootmem: Any,
    ruby_system: Any,
    cpus: list,
) -> tuple:
    if full_system or dma_ports or bootmem is not None:
        fatal("This protocol has no DMA controller, so it cannot run a full system")
#if multiple
    if options.cacheline_size != {{block bytes}}:
        fatal("This protocol was written for blocks of {{block bytes}} bytes")
#end
    by_type: dict = {machine: [] for machine in MACHINES}

    def add_cache(name: str, machine: str, size: str, ways: int, **parameters: Any) -> Any:
        memory = RubyCache(
            size=size,
            assoc=ways,
            start_index_bit=options.cacheline_size.bit_length() - 1,
            replacement_policy=LRURP(),
        )
#if multiple
        controller = getattr(m5.objects, f"{{name}}_{machine}_Controller")(
#else
        controller = getattr(m5.objects, machine + "_Controller")(
#end
            version=len(by_type[machine]), cacheMemory=memory, ruby_system=ruby_system, **parameters
        )
        setattr(ruby_system, name, controller)
        connect(controller, machine, ruby_system, options)
        by_type[machine].append(controller)
        return controller

    sequencers: list = []
    for index, ((l1, l2, _), size) in enumerate(zip(CLUSTERS, cluster_sizes(options))):
        place = {"cluster_id": index}
        if l2:
            place.update(home=len(by_type[l2]), first_cache=len(by_type[l1]), caches=size)
            add_cache(f"l2_cntrl{index}", l2, options.l2_size, options.l2_assoc, **place)
        for cpu in range(len(sequencers), len(sequencers) + size):
            controller = add_cache(
                f"l1_cntrl{cpu}",
                l1,
                options.l1d_size,
                options.l1d_assoc,
                clk_domain=cpus[cpu].clk_domain,
                send_evictions=send_evicts(options),
                widen_writes=options.widen_writes,
                **place,
            )
            controller.sequencer = RubySequencer(
                version=cpu,
                dcache=controller.cacheMemory,
                clk_domain=cpus[cpu].clk_domain,
                ruby_system=ruby_system,
            )
            sequencers.append(controller.sequencer)

    directories, _ = create_directories(options, None, ruby_system, system)
    for directory in directories:
        connect(directory, "Directory", ruby_system, options)
    ruby_system.network.number_of_virtual_networks = VIRTUAL_NETWORKS
    controllers = [controller for group in by_type.values() for controller in group]
    if options.topology == "Clusters":
        return sequencers, directories, Clusters(controllers, directories)
    return sequencers, directories, create_topology(controllers + directories, options)
