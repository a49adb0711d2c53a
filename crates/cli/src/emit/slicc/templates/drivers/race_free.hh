// {{mark}}. Race-free traffic that checks every value it loads.
//
// A few blocks are cut into fields of one to eight bytes, and each field belongs to a token. So a block has several
// writers at once, and a field has one. A token's holder loads and stores its fields, and hands it on by a release of
// its flag. The next holder acquires the flag until it reads that value. Every load thus has one right answer.

#ifndef SHIMCHECK_RACE_FREE_HH
#define SHIMCHECK_RACE_FREE_HH

#include <vector>

#include "ShimcheckDriver.hh"
#include "base/bitfield.hh"
#include "base/logging.hh"
#include "params/ShimcheckRaceFree.hh"

namespace gem5
{

class ShimcheckRaceFree : public ShimcheckDriver
{
  public:
    explicit ShimcheckRaceFree(const ShimcheckRaceFreeParams &params)
        : ShimcheckDriver(params), loadsLeft(params.loads), tokens(2 * coreCount()), threads(coreCount())
    {
        std::vector<Addr> words;
        for (Addr word = 0; word < params.blocks * params.system->cacheLineSize(); word += WordBytes)
            words.push_back(word);
        fatal_if(words.size() < 2 * tokens.size(), "%d blocks are too few for %d cores", params.blocks, coreCount());
        fatal_if(loadsLeft == 0, "A test needs a load");
        for (size_t index = 1; index < words.size(); index++)
            std::swap(words[index], words[randomBelow(index + 1)]);
        for (Token &token : tokens) {
            token.flag = words.back();
            words.pop_back();
            token.holder = randomBelow(coreCount());
            token.seen.resize(coreCount());
        }
        size_t fields = 0;
        for (Addr word : words) {
            unsigned bytes = 1 << randomBelow(4);
            for (Addr address = word; address < word + WordBytes; address += bytes)
                tokens[fields++ % tokens.size()].fields.push_back({address, bytes});
        }
    }

  private:
    static constexpr unsigned WordBytes = 8;
    static constexpr unsigned MostAccessesInATurn = 12;
    // A release that has completed must show within this many acquires.
    static constexpr unsigned MostPolls = 10000;

    struct Field
    {
        Addr address;
        unsigned bytes;
        uint64_t value = 0;
    };

    struct Token
    {
        Addr flag;
        std::vector<Field> fields;
        unsigned holder;
        // The flag's value that hands the token to its holder, and the last one that each core knows of.
        uint64_t turn = 0;
        std::vector<uint64_t> seen;
        unsigned releasesInFlight = 0;
        unsigned polls = 0;
    };

    struct Thread
    {
        Token *token = nullptr;
        bool isSynchronising = false;
        unsigned accessesLeft = 0;
    };

    std::optional<Access>
    next(unsigned core) override
    {
        Thread &thread = threads[core];
        if (thread.isSynchronising)
            return {};
        if (!thread.token)
            return acquire(core);
        if (thread.accessesLeft > 0) {
            thread.accessesLeft--;
            return touch(thread.token->fields[randomBelow(thread.token->fields.size())]);
        }
        if (inFlight(core) > 0)
            return {};
        return release(core);
    }

    std::optional<Access>
    acquire(unsigned core)
    {
        std::vector<Token *> coming;
        for (Token &token : tokens) {
            if (token.holder == core)
                coming.push_back(&token);
        }
        if (coming.empty())
            return {};
        threads[core] = {coming[randomBelow(coming.size())], true};
        return Access{Kind::Acquire, threads[core].token->flag, WordBytes, 0};
    }

    Access
    touch(Field &field)
    {
        if (randomBelow(2) == 0)
            return {Kind::Load, field.address, field.bytes, field.value};
        uint64_t all = mask(8 * field.bytes);
        field.value ^= 1 + randomBelow(all);
        return {randomBelow(4) == 0 ? Kind::NonTemporalStore : Kind::Store, field.address, field.bytes, field.value};
    }

    Access
    release(unsigned core)
    {
        Token &token = *threads[core].token;
        threads[core].isSynchronising = true;
        token.seen[core] = ++token.turn;
        token.releasesInFlight++;
        token.polls = 0;
        token.holder = randomBelow(coreCount());
        wake(token.holder);
        return {Kind::Release, token.flag, WordBytes, token.turn};
    }

    void
    completed(unsigned core, const Access &access, uint64_t loaded) override
    {
        if (access.kind == Kind::Load) {
            fatal_if(loaded != access.value, "Core %d loaded %#x from the %d bytes at %#x, and the last store wrote %#x",
                     core, loaded, access.bytes, access.address, access.value);
            if (--loadsLeft == 0)
                exitSimLoop("done");
        } else if (access.kind == Kind::Acquire) {
            polled(core, loaded);
        } else if (access.kind == Kind::Release) {
            threads[core].token->releasesInFlight--;
            threads[core] = {};
        }
    }

    void
    polled(unsigned core, uint64_t loaded)
    {
        Token &token = *threads[core].token;
        fatal_if(loaded < token.seen[core] || loaded > token.turn,
                 "Core %d acquired %d from the flag at %#x. It had seen %d, and the last release wrote %d",
                 core, loaded, token.flag, token.seen[core], token.turn);
        token.seen[core] = loaded;
        if (loaded == token.turn) {
            threads[core] = {&token, false, 1 + unsigned(randomBelow(MostAccessesInATurn))};
            return;
        }
        token.polls += token.releasesInFlight == 0;
        fatal_if(token.polls > MostPolls, "Core %d does not see the release of %d to the flag at %#x",
                 core, token.turn, token.flag);
        threads[core] = {};
    }

    uint64_t loadsLeft;
    std::vector<Token> tokens;
    std::vector<Thread> threads;
};

} // namespace gem5

#endif
