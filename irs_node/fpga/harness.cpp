// Runs the Verilated board behind a TCP port on loopback, touching nothing but its pins.
// Bytes from the socket go in on serial_rx bit by bit, and serial_tx is decoded back into bytes.
// The clock stands still while the board is idle.
//
// Usage: harness CLOCK_HZ CLOCKS_PER_BIT WAVEFORM.vcd   (the last may be empty)
// It prints its port, and then obeys its standard input, in orders of three bytes: 'r' resets the
// board, 'p' with a u16 number of groups prints the latches, and 'e' prints the clocks of the last
// exchange. It ends when that input does.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>

#include "Virs_board.h"
#include "surface.h"
#include "verilated_vcd_c.h"

namespace {

class Bench {
  public:
    Bench(double clock_hz, int clocks_per_bit, const std::string& waveform)
        : clock_hz_(clock_hz), clocks_per_bit_(clocks_per_bit) {
        // Registers and RAM start with arbitrary contents, as they may in a device.
        context_.randReset(2);
        context_.randSeed(1);
        context_.threads(1);
        context_.traceEverOn(!waveform.empty());
        board_.reset(new Virs_board(&context_));
        if (!waveform.empty()) {
            board_->trace(&vcd_, 99);
            vcd_.open(waveform.c_str());
        }
        board_->serial_rx = 1;
        reset();
    }

    ~Bench() {
        board_->final();
        vcd_.close();
    }

    void reset() {
        board_->rst = 1;
        // At power-on the pins are arbitrary until the reset has taken hold.
        const bool was_running = clocks_ > 0;
        for (int i = 0; i < 4; i++) was_running ? tick() : clock();
        board_->rst = 0;
        quiet_ = 0;
        run();
    }

    void send(uint8_t byte) {
        const unsigned bits = 0x200 | byte << 1;
        asked_clock = clocks_;
        answered_clock = 0;
        for (int i = 0; i < 10; i++) {
            board_->serial_rx = bits >> i & 1;
            for (int j = 0; j < clocks_per_bit_; j++) tick();
        }
        quiet_ = 0;
    }

    // The board has not been busy for two bytes' time.
    bool is_idle() const { return quiet_ >= 20 * clocks_per_bit_; }

    // Runs until the board is idle, or for a while, since a wrong board may never be.
    void run() {
        for (int i = 0; i < 1 << 18 && !is_idle(); i++, tick()) quiet_ = board_->busy ? 0 : quiet_ + 1;
        if (vcd_.isOpen()) vcd_.flush();
    }

    std::string received;
    Surface surface;
    // When the host's last byte began, and the board's first byte after it.
    unsigned long long asked_clock = 0, answered_clock = 0;

  private:
    void clock() {
        for (int level = 0; level < 2; level++) {
            board_->clk = level;
            board_->eval();
            if (vcd_.isOpen()) vcd_.dump(uint64_t((2 * clocks_ + level) * (5e11 / clock_hz_)));
        }
        clocks_++;
    }

    void tick() {
        clock();
        watch_serial();
        surface.watch(clocks_, board_->dac_sclk, board_->dac_mosi, board_->dac_cs_n,
                      board_->dac_latch_n);
    }

    void watch_serial() {
        if (since_start_bit_ < 0 && board_->serial_tx) return;
        if (since_start_bit_ < 0 && !answered_clock) answered_clock = clocks_;
        if (++since_start_bit_ % clocks_per_bit_ != clocks_per_bit_ / 2) return;
        if (since_start_bit_ / clocks_per_bit_ < 9) {
            byte_ = byte_ >> 1 | board_->serial_tx << 7;
            return;
        }
        if (board_->serial_tx) received.push_back(char(byte_));
        since_start_bit_ = -1;
    }

    const double clock_hz_;
    const int clocks_per_bit_;
    VerilatedContext context_;
    std::unique_ptr<Virs_board> board_;
    VerilatedVcdC vcd_;
    unsigned long long clocks_ = 0;
    int since_start_bit_ = -1, quiet_ = 0;
    uint8_t byte_ = 0;
};

// Carries out one order. Returns false once standard input has closed.
bool obey(Bench& bench, FILE* answers) {
    uint8_t order[3];
    if (read(STDIN_FILENO, order, sizeof order) != sizeof order) return false;
    if (order[0] == 'r') bench.reset();
    if (order[0] == 'p') bench.surface.report(answers, order[1] | order[2] << 8);
    if (order[0] == 'e') fprintf(answers, "%llu %llu\n", bench.asked_clock, bench.answered_clock);
    fflush(answers);
    return true;
}

// Takes a client if there is none, and otherwise its bytes. Returns the client, or -1.
int receive(Bench& bench, int server, int client) {
    if (client < 0) {
        const int on = 1;
        client = accept(server, nullptr, nullptr);
        setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        return client;
    }
    uint8_t bytes[4096];
    const ssize_t count = read(client, bytes, sizeof bytes);
    for (ssize_t i = 0; i < count; i++) bench.send(bytes[i]);
    if (count > 0) return client;
    close(client);
    return -1;
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 4) return 2;
    for (int ignored : {SIGPIPE, SIGINT, SIGHUP, SIGTERM}) signal(ignored, SIG_IGN);
    // What the Verilog prints goes to standard error.
    FILE* answers = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(server, generic, size) || listen(server, 1) || getsockname(server, generic, &size)) {
        perror("harness");
        return 1;
    }
    Bench bench(atof(argv[1]), atoi(argv[2]), argv[3]);
    fprintf(answers, "%d\n", ntohs(address.sin_port));
    fflush(answers);
    for (int client = -1;;) {
        pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {client < 0 ? server : client, POLLIN, 0}};
        poll(watched, 2, bench.is_idle() ? -1 : 0);
        if (watched[0].revents && !obey(bench, answers)) return 0;
        if (watched[1].revents) client = receive(bench, server, client);
        bench.run();
        if (client >= 0 && !bench.received.empty()) {
            send(client, bench.received.data(), bench.received.size(), 0);
        }
        bench.received.clear();
    }
}
