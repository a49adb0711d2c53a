// {{mark}}. What the controllers need and SLICC cannot say: loops, sets as values, and request flags.

#ifndef SHIMCHECK_HELPERS_HH
#define SHIMCHECK_HELPERS_HH

#include <random>

#include "base/logging.hh"
#include "mem/packet.hh"
#include "mem/ruby/common/DataBlock.hh"
#include "mem/ruby/common/NetDest.hh"
#include "mem/ruby/common/WriteMask.hh"
#include "mem/ruby/structures/CacheMemory.hh"
#include "mem/ruby/system/RubySystem.hh"

namespace gem5::ruby
{

// Whether an `either` takes the alternative at hand. All controllers share one sequence, and give the same seed.
inline bool
shimcheckChoice(int percent, int seed)
{
    static std::mt19937 generator(seed);
    return int(generator() % 100) < percent;
}

inline NetDest
shimcheckWith(NetDest nodes, MachineID node)
{
    nodes.add(node);
    return nodes;
}

inline NetDest
shimcheckWithout(NetDest nodes, MachineID node)
{
    nodes.remove(node);
    return nodes;
}

inline NetDest
shimcheckWithRange(NetDest nodes, MachineType type, int first, int count)
{
    for (int version = first; version < first + count; version++)
        nodes.add(MachineID(type, version));
    return nodes;
}

// gem5 gives an empty way the address 0, so a sweep visits that block as way -1 and skips it after.
inline Addr shimcheckBlockAt(CacheMemory &cache, int way) { return way < 0 ? 0 : cache.getAddressAtIdx(way); }

inline int
shimcheckNextWay(CacheMemory &cache, int way)
{
    do {
        way++;
    } while (way < cache.getNumBlocks() && cache.getAddressAtIdx(way) == 0);
    return way;
}

inline bool shimcheckAcquires(PacketPtr pkt) { return pkt->req->getFlags().isSet(Request::ACQUIRE); }

inline bool shimcheckReleases(PacketPtr pkt) { return pkt->req->getFlags().isSet(Request::RELEASE); }

inline bool shimcheckIsNonTemporal(PacketPtr pkt) { return pkt->req->getFlags().isSet(Request::EVICT_NEXT); }

// The sequencer presents all of these as stores.
inline bool
shimcheckIsAtomic(PacketPtr pkt)
{
    return pkt->isRead() || pkt->isLLSC() || pkt->isAtomicOp() || pkt->req->isLockedRMW() || pkt->req->isSwap();
}

inline bool
shimcheckIsWhole(PacketPtr pkt)
{
#if multiple
    return pkt->getSize() == {{block bytes}} && !pkt->isMaskedWrite();
#else
    return pkt->getSize() == RubySystem::getBlockSizeBytes() && !pkt->isMaskedWrite();
#end
}

inline void shimcheckStore(DataBlock &data, PacketPtr pkt) { data.setData(pkt); }

inline DataBlock
shimcheckMerge(DataBlock data, const DataBlock &part, const WriteMask &bytes)
{
    data.copyPartial(part, bytes);
    return data;
}

// These take a mask only for its size.
inline WriteMask
shimcheckNoBytes(WriteMask like)
{
    like.clear();
    return like;
}

inline WriteMask
shimcheckAllBytes(WriteMask like)
{
    like.fillMask();
    return like;
}

inline WriteMask
shimcheckBytesOf(WriteMask like, PacketPtr pkt, Addr block)
{
    like.clear();
    for (unsigned byte = 0; byte < pkt->getSize(); byte++) {
        if (!pkt->isMaskedWrite() || pkt->req->getByteEnable()[byte])
            like.setMask(pkt->getAddr() - block + byte, 1);
    }
    return like;
}

inline WriteMask
shimcheckUnion(WriteMask one, const WriteMask &other)
{
    one.orMask(other);
    return one;
}

inline DataBlock
shimcheckUpdate(const DataBlock &, const DataBlock &)
{
    panic("gem5's sequencer has no read-modify-write that is performed away from the cache");
}

} // namespace gem5::ruby

#endif
