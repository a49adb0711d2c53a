// {{mark}}. Stands in for the cores: it issues what a pattern asks for, one access a cycle from each.

#ifndef SHIMCHECK_DRIVER_HH
#define SHIMCHECK_DRIVER_HH

#include <memory>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "base/cast.hh"
#include "mem/packet.hh"
#include "mem/packet_access.hh"
#include "mem/port.hh"
#include "params/ShimcheckDriver.hh"
#include "sim/clocked_object.hh"
#include "sim/sim_exit.hh"
#include "sim/system.hh"

namespace gem5
{

class ShimcheckDriver : public ClockedObject
{
  public:
    explicit ShimcheckDriver(const ShimcheckDriverParams &params)
        : ClockedObject(params), requestor(params.system->getRequestorId(this)), window(params.window),
          generator(params.seed)
    {
        for (unsigned core = 0; core < params.port_cores_connection_count; core++)
            cores.push_back(std::make_unique<Core>(*this, core));
    }

    Port &
    getPort(const std::string &name, PortID index) override
    {
        return name == "cores" ? *cores.at(index) : ClockedObject::getPort(name, index);
    }

    void
    startup() override
    {
        for (unsigned core = 0; core < coreCount(); core++)
            wake(core);
    }

  protected:
    enum class Kind { Load, Acquire, Store, NonTemporalStore, Release };

    struct Access
    {
        Kind kind;
        Addr address;
        unsigned bytes;
        // What a store writes, or whatever the pattern wants back when a load completes.
        uint64_t value;
    };

    // A core that is given nothing sleeps until one of its accesses completes, or until it is woken.
    virtual std::optional<Access> next(unsigned core) = 0;
    virtual void completed(unsigned core, const Access &access, uint64_t loaded) = 0;

    unsigned coreCount() const { return cores.size(); }
    unsigned inFlight(unsigned core) const { return cores[core]->inFlight; }
    uint64_t randomBelow(uint64_t limit) { return generator() % limit; }

    void
    wake(unsigned core)
    {
        if (!cores[core]->turn.scheduled())
            schedule(cores[core]->turn, clockEdge(Cycles(1)));
    }

  private:
    struct Issued : Packet::SenderState
    {
        explicit Issued(const Access &access) : access(access) {}
        Access access;
    };

    struct Core : RequestPort
    {
        Core(ShimcheckDriver &driver, unsigned number)
            : RequestPort(driver.name() + ".cores" + std::to_string(number), number), driver(driver), number(number),
              turn([this] { issue(); }, name())
        {}

        void
        issue()
        {
            if (refused || inFlight == driver.window)
                return;
            if (std::optional<Access> access = driver.next(number)) {
                inFlight++;
                send(driver.packet(*access, number));
            }
        }

        void
        send(PacketPtr pkt)
        {
            refused = sendTimingReq(pkt) ? nullptr : pkt;
            driver.wake(number);
        }

        void recvReqRetry() override { send(refused); }

        bool
        recvTimingResp(PacketPtr pkt) override
        {
            std::unique_ptr<Packet> owned(pkt);
            std::unique_ptr<Issued> issued(safe_cast<Issued *>(pkt->popSenderState()));
            inFlight--;
            driver.completed(number, issued->access, pkt->isRead() ? pkt->getUintX(ByteOrder::little) : 0);
            driver.wake(number);
            return true;
        }

        ShimcheckDriver &driver;
        const unsigned number;
        EventFunctionWrapper turn;
        PacketPtr refused = nullptr;
        unsigned inFlight = 0;
    };

    PacketPtr
    packet(const Access &access, unsigned core) const
    {
        Request::Flags flags;
        flags.set(Request::ACQUIRE, access.kind == Kind::Acquire);
        flags.set(Request::RELEASE, access.kind == Kind::Release);
        flags.set(Request::EVICT_NEXT, access.kind == Kind::NonTemporalStore);
        auto request = std::make_shared<Request>(access.address, access.bytes, flags, requestor);
        request->setContext(core);
        bool reads = access.kind == Kind::Load || access.kind == Kind::Acquire;
        auto *pkt = new Packet(request, reads ? MemCmd::ReadReq : MemCmd::WriteReq);
        pkt->allocate();
        if (!reads)
            pkt->setUintX(access.value, ByteOrder::little);
        pkt->pushSenderState(new Issued(access));
        return pkt;
    }

    const RequestorID requestor;
    const unsigned window;
    std::mt19937_64 generator;
    std::vector<std::unique_ptr<Core>> cores;
};

} // namespace gem5

#endif
