// Runs the Verilated board behind a TCP port on loopback, touching nothing but its pins.
// Bytes from the socket go in on serial_rx bit by bit, and serial_tx is decoded back into bytes.
// The clock stands still while the board is idle. The program ends when its standard input does.
//
// Usage: harness WAVEFORM.vcd SPI.log   (either may be empty)
// The SPI log has a line for each latch pulse: its clock, then group:word of each DAC message.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <string>

#include "Virs_board.h"
#include "verilated_vcd_c.h"

namespace {

class Bench {
  public:
    Bench(const std::string& waveform, const std::string& spi_log) {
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
        if (!spi_log.empty()) spi_log_ = fopen(spi_log.c_str(), "w");
        board_->serial_rx = 1;
        board_->rst = 1;
        for (int i = 0; i < 4; i++) clock();
        board_->rst = 0;
    }

    ~Bench() {
        board_->final();
        vcd_.close();
        if (spi_log_) fclose(spi_log_);
    }

    void send(uint8_t byte) {
        const unsigned bits = 0x200 | byte << 1;
        for (int i = 0; i < 10; i++) {
            board_->serial_rx = bits >> i & 1;
            for (int j = 0; j < CLOCKS_PER_BIT; j++) tick();
        }
    }

    // Runs until the board has been idle for two bytes' time, and returns what it sent.
    std::string drain() {
        for (int quiet = 0; quiet < 20 * CLOCKS_PER_BIT; tick()) quiet = board_->busy ? 0 : quiet + 1;
        if (spi_log_) fflush(spi_log_);
        if (vcd_.isOpen()) vcd_.flush();
        std::string bytes;
        bytes.swap(received_);
        return bytes;
    }

  private:
    void clock() {
        for (int level = 0; level < 2; level++) {
            board_->clk = level;
            board_->eval();
            if (vcd_.isOpen()) vcd_.dump(uint64_t((2 * clocks_ + level) * (5e11 / CLOCK_HZ)));
        }
        clocks_++;
    }

    void tick() {
        clock();
        watch_serial();
        if (spi_log_) watch_spi();
    }

    void watch_serial() {
        if (since_start_bit_ < 0 && board_->serial_tx) return;
        if (++since_start_bit_ % CLOCKS_PER_BIT != CLOCKS_PER_BIT / 2) return;
        if (since_start_bit_ / CLOCKS_PER_BIT < 9) {
            byte_ = byte_ >> 1 | board_->serial_tx << 7;
            return;
        }
        if (board_->serial_tx) received_.push_back(char(byte_));
        since_start_bit_ = -1;
    }

    void watch_spi() {
        if (!board_->dac_cs_n && board_->dac_sclk && !sclk_) {
            message_ = message_ << 1 | board_->dac_mosi;
            message_bits_++;
        }
        if (board_->dac_cs_n && message_bits_) {
            loaded_ += message_bits_ != 24 ? " bad"
                : " " + std::to_string(message_ >> 16) + ":" + std::to_string(message_ & 0xffff);
            message_ = message_bits_ = 0;
        }
        if (!board_->dac_latch_n && latch_n_) {
            fprintf(spi_log_, "%llu%s\n", clocks_, loaded_.c_str());
            loaded_.clear();
        }
        sclk_ = board_->dac_sclk;
        latch_n_ = board_->dac_latch_n;
    }

    VerilatedContext context_;
    std::unique_ptr<Virs_board> board_;
    VerilatedVcdC vcd_;
    FILE* spi_log_ = nullptr;
    unsigned long long clocks_ = 0;
    int since_start_bit_ = -1;
    uint8_t byte_ = 0;
    uint32_t message_ = 0, message_bits_ = 0;
    bool sclk_ = false, latch_n_ = true;
    std::string received_, loaded_;
};

// Waits until `fd` can be read. Returns false once standard input has closed.
bool await(int fd) {
    pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {fd, POLLIN, 0}};
    while (poll(watched, 2, -1) < 0) {}
    return !watched[0].revents;
}

void serve(Bench& bench, int client) {
    const int on = 1;
    setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    uint8_t bytes[4096];
    for (ssize_t count; await(client) && (count = read(client, bytes, sizeof bytes)) > 0;) {
        for (ssize_t i = 0; i < count; i++) bench.send(bytes[i]);
        const std::string reply = bench.drain();
        if (write(client, reply.data(), reply.size()) < 0) break;
    }
    close(client);
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    signal(SIGPIPE, SIG_IGN);
    signal(SIGINT, SIG_IGN);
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
    Bench bench(argv[1], argv[2]);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    while (await(server)) {
        const int client = accept(server, nullptr, nullptr);
        if (client >= 0) serve(bench, client);
    }
}
