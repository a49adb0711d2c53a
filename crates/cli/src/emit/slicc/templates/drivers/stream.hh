// {{mark}}. STREAM's copy: each core runs b[i] = a[i] over two arrays of its own, at a stride.

#ifndef SHIMCHECK_STREAM_HH
#define SHIMCHECK_STREAM_HH

#include <deque>
#include <vector>

#include "ShimcheckDriver.hh"
#include "base/intmath.hh"
#include "base/logging.hh"
#include "params/ShimcheckStream.hh"

namespace gem5
{

class ShimcheckStream : public ShimcheckDriver
{
  public:
    explicit ShimcheckStream(const ShimcheckStreamParams &params)
        : ShimcheckDriver(params), elementBytes(params.element_bytes), step(params.stride * elementBytes),
          store(params.non_temporal ? Kind::NonTemporalStore : Kind::Store), warmUp(params.warm_up * coreCount()),
          end(warmUp + params.count * coreCount()), arrayBytes(params.memory_size / (4 * coreCount()))
    {
        // Arrays that began at like addresses would meet in one set and one DRAM bank.
        Addr block = params.system->cacheLineSize();
        auto place = [&](unsigned array) { return roundDown(2 * array * arrayBytes + randomBelow(arrayBytes), block); };
        for (unsigned core = 0; core < coreCount(); core++)
            threads.push_back({place(2 * core), place(2 * core + 1)});
    }

  private:
    struct Thread
    {
        Addr source;
        Addr target;
        Addr offset = 0;
        std::deque<Access> stores = {};
    };

    // No core stops, so that all of them are busy for as long as the clock runs.
    std::optional<Access>
    next(unsigned core) override
    {
        Thread &thread = threads[core];
        if (!thread.stores.empty()) {
            Access access = thread.stores.front();
            thread.stores.pop_front();
            return access;
        }
        fatal_if(thread.offset + step > arrayBytes, "The arrays do not fit: raise --mem-size");
        Access access{Kind::Load, thread.source + thread.offset, elementBytes, thread.target + thread.offset};
        thread.offset += step;
        return access;
    }

    void
    completed(unsigned core, const Access &access, uint64_t loaded) override
    {
        if (access.kind == Kind::Load)
            threads[core].stores.push_back({store, access.value, elementBytes, loaded});
        else if (++copied == warmUp || copied == end)
            exitSimLoop("done");
    }

    const unsigned elementBytes;
    const Addr step;
    const Kind store;
    // These count the elements of all cores.
    const uint64_t warmUp;
    const uint64_t end;
    uint64_t copied = 0;
    const Addr arrayBytes;
    std::vector<Thread> threads;
};

} // namespace gem5

#endif
