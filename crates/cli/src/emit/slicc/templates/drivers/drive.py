# {{mark}}. Runs a pattern without a CPU model; copy it to configs/example/ in gem5.

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import m5
from m5.objects import AddrRange, Root, ShimcheckRaceFree, ShimcheckStream, SrcClockDomain, System, VoltageDomain
from m5.util import addToPath, fatal

addToPath("../")

from common import Options  # noqa: E402
from ruby import Ruby  # noqa: E402

ELEMENT_BYTES = 8

# The test's caches are small, so that evictions race with everything else.
DEFAULTS: dict = {
    "race-free": {"l1d_size": "256B", "l1d_assoc": 2, "l2_size": "512B", "l2_assoc": 2},
    "stream": {},
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("must be 1 or more")
    return int(text)


def parse_options() -> Namespace:
    parser = ArgumentParser()
    Options.addNoISAOptions(parser)
    Ruby.define_options(parser)
    parser.add_argument("pattern", choices=DEFAULTS)
    parser.add_argument("--window", type=positive, default=16, help="Accesses that a core may have in flight")
    parser.add_argument("--maxloads", type=positive, default=100_000, help="race-free: plain loads to check")
    parser.add_argument("--blocks", type=positive, default=16, help="race-free: blocks that the cores share")
    parser.add_argument("--stride", type=positive, default=1, help="stream: in elements of 8 bytes")
    parser.add_argument("--warm-up", type=positive, default=1024, help="stream: elements for each core, untimed")
    parser.add_argument("--count", type=positive, default=1024, help="stream: elements for each core, timed")
    parser.add_argument("--plain-stores", action="store_true", help="stream: no non-temporal stores")
    parser.set_defaults(**DEFAULTS[parser.parse_args().pattern])
    return parser.parse_args()


def create_driver(options: Namespace) -> Any:
    common = {"window": options.window, "seed": options.seed}
    if options.pattern == "race-free":
        return ShimcheckRaceFree(loads=options.maxloads, blocks=options.blocks, **common)
    return ShimcheckStream(
        element_bytes=ELEMENT_BYTES,
        stride=options.stride,
        non_temporal=not options.plain_stores,
        warm_up=options.warm_up,
        count=options.count,
        memory_size=options.mem_size,
        **common,
    )


def create_system(options: Namespace) -> Any:
    system = System(
        cpu=create_driver(options),
        mem_ranges=[AddrRange(options.mem_size)],
        mem_mode="timing",
        cache_line_size=options.cacheline_size,
    )
    system.voltage_domain = VoltageDomain(voltage=options.sys_voltage)
    system.clk_domain = SrcClockDomain(clock=options.sys_clock, voltage_domain=system.voltage_domain)
    Ruby.create_system(options, False, system, cpus=[system.cpu] * options.num_cpus)
    system.ruby.clk_domain = SrcClockDomain(clock=options.ruby_clock, voltage_domain=system.voltage_domain)
    system.ruby.randomization = options.pattern == "race-free"
    for sequencer in system.ruby._cpu_ports:
        sequencer.max_outstanding_requests = options.window
        system.cpu.cores = sequencer.in_ports
    return system


def simulate(options: Namespace) -> float:
    """Runs until the driver is done with a phase, and gives the simulated seconds that it took."""
    start = m5.curTick()
    cause = m5.simulate(options.abs_max_tick - start).getCause()
    if cause != "done":
        fatal("Stopped before the end, at tick %d: %s" % (m5.curTick(), cause))
    return (m5.curTick() - start) / m5.ticks.fromSeconds(1.0)


def main() -> None:
    options = parse_options()
    Root(full_system=False, system=create_system(options))
    m5.instantiate()
    simulate(options)
    if options.pattern == "race-free":
        print(f"PASS: {options.maxloads} loads, by tick {m5.curTick()}")
        return
    m5.stats.reset()
    seconds = simulate(options)
    # As in STREAM, an element counts once for its load and once for its store.
    copied = 2 * ELEMENT_BYTES * options.count * options.num_cpus
    print(f"stride {options.stride}: {copied} bytes in {seconds * 1e9:.0f} ns, {copied / seconds / 1e9:.3f} GB/s")


main()
