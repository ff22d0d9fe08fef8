// What hangs on the board's SPI pins: 256 DACs, and a chain of shift registers. It keeps what each
// latch pulse put out, and leaves it to the reader to say which of the two is meant.
#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <string>

class Surface {
  public:
    // Call it once a clock.
    void watch(unsigned long long clock, bool sclk, bool mosi, bool cs_n, bool latch_n) {
        if (mosi != mosi_) mosi_clock_ = clock;
        if (sclk != sclk_) lasted(clock - sclk_clock_), sclk_clock_ = clock;
        if (sclk && !sclk_) lasted(clock - std::max(mosi_clock_, cs_clock_));
        if (cs_n != cs_n_) lasted(clock - cs_clock_), cs_clock_ = clock;
        if (latch_n != latch_n_) lasted(clock - latch_clock_), latch_clock_ = clock;
        if (sclk && !sclk_) take(mosi, cs_n);
        if (cs_n && !cs_n_) end_message();
        if (!latch_n && latch_n_) latch(clock, cs_n);
        sclk_ = sclk, mosi_ = mosi, cs_n_ = cs_n, latch_n_ = latch_n;
    }

    // Prints and forgets the latches, a line each and then an empty one. irs_node/fpga/pins.py
    // names the fields.
    void report(FILE* out, int groups) {
        for (const Latch& l : latches_) {
            fprintf(out, "%llu %lld %llu %u %d %u b%s x", l.clock, l.real_ns, l.shortest_half,
                    l.faults, l.highest_address, l.bit_count, l.bits.c_str());
            for (int g = 0; g < groups && g < 256; g++) fprintf(out, "%04x", l.words[g]);
            fputc('\n', out);
        }
        fputc('\n', out);
        latches_.clear();
    }

  private:
    enum Fault { NOT_24_BITS = 1, UNSTEADY_DATA = 2, EARLY_LATCH = 4 };

    struct Latch {
        unsigned long long clock = 0, shortest_half = ~0ull;
        long long real_ns = 0;
        unsigned faults = 0, bit_count = 0;
        int highest_address = -1;
        std::string bits;
        std::array<uint16_t, 256> words{};
    };

    void lasted(unsigned long long clocks) {
        next_.shortest_half = std::min(next_.shortest_half, clocks);
    }

    void take(bool mosi, bool cs_n) {
        if (mosi != mosi_) next_.faults |= UNSTEADY_DATA;
        if (++next_.bit_count <= 8 * 256) next_.bits += char('0' + mosi);
        if (cs_n) return;
        message_ = message_ << 1 | mosi;
        message_bits_++;
    }

    void end_message() {
        if (message_bits_ == 24) {
            next_.words[message_ >> 16] = uint16_t(message_);
            next_.highest_address = std::max(next_.highest_address, int(message_ >> 16));
        } else if (message_bits_) {
            next_.faults |= NOT_24_BITS;
        }
        message_ = message_bits_ = 0;
    }

    void latch(unsigned long long clock, bool cs_n) {
        const auto now = std::chrono::steady_clock::now().time_since_epoch();
        next_.real_ns = std::chrono::duration_cast<std::chrono::nanoseconds>(now).count();
        next_.clock = clock;
        if (!cs_n) next_.faults |= EARLY_LATCH;
        if (latches_.size() == 4096) latches_.pop_front();
        latches_.push_back(next_);
        next_ = Latch();
        next_.words = latches_.back().words;
    }

    std::deque<Latch> latches_;
    Latch next_;
    // When each pin last changed.
    unsigned long long sclk_clock_ = 0, mosi_clock_ = 0, cs_clock_ = 0, latch_clock_ = 0;
    uint32_t message_ = 0, message_bits_ = 0;
    bool sclk_ = false, mosi_ = false, cs_n_ = true, latch_n_ = true;
};
