# {{mark}}. The drivers' parameters.

from m5.objects.ClockedObject import ClockedObject
from m5.params import Param, VectorRequestPort
from m5.proxy import Parent


class ShimcheckDriver(ClockedObject):
    type = "ShimcheckDriver"
    abstract = True
    cxx_class = "gem5::ShimcheckDriver"
    cxx_header = "ShimcheckDriver.hh"

    cores = VectorRequestPort("One for each sequencer")
    system = Param.System(Parent.any, "The system that it drives")
    window = Param.Unsigned("Accesses that a core may have in flight")
    seed = Param.UInt64("Of its random numbers")


class ShimcheckRaceFree(ShimcheckDriver):
    type = "ShimcheckRaceFree"
    cxx_class = "gem5::ShimcheckRaceFree"
    cxx_header = "ShimcheckRaceFree.hh"

    loads = Param.UInt64("Plain loads to check")
    blocks = Param.Unsigned("Blocks that the cores share")


class ShimcheckStream(ShimcheckDriver):
    type = "ShimcheckStream"
    cxx_class = "gem5::ShimcheckStream"
    cxx_header = "ShimcheckStream.hh"

    element_bytes = Param.Unsigned("1, 2, 4 or 8")
    stride = Param.Unsigned("In elements")
    non_temporal = Param.Bool("Whether the stores are")
    warm_up = Param.UInt64("Elements for each core before the clock starts")
    count = Param.UInt64("Elements for each core after that")
    memory_size = Param.MemorySize("The arrays are spread over this much")
