// Drives the surface, in SPI mode 0. While `ready`, `send` shifts out `data` with `cs_n` low, and
// `ends` raises `cs_n` after it. `latch` pulls `latch_n` low, which makes all outputs take their
// words. Time passes in half periods of `sclk`, of DIVIDER clocks each.
`default_nettype none

module spi_master #(
    parameter BITS    = 24,
    parameter DIVIDER = 1
) (
    input  wire            clk,
    input  wire            rst,
    input  wire            send,
    input  wire [BITS-1:0] data,
    input  wire            ends,
    input  wire            latch,
    output wire            ready,
    output reg             sclk,
    output wire            mosi,
    output reg             cs_n,
    output reg             latch_n
);
    localparam [5:0] HALVES = 2 * BITS[5:0];
    localparam [15:0] LAST_CLOCK = DIVIDER[15:0] - 16'd1;

    reg [BITS-1:0] shifter;
    reg [5:0] halves_left;
    reg [15:0] countdown;
    // After a message's last bit, `cs_n` stays low for one half period and high for another.
    reg ending;

    wire ticks = halves_left != 0 && (DIVIDER == 1 || countdown == 0);

    // The next piece may follow on the very clock that ends this one.
    assign ready = halves_left == 0 || (halves_left == 1 && ticks);
    assign mosi  = shifter[BITS-1];

    always @(posedge clk) begin
        countdown <= ticks || ready ? LAST_CLOCK : countdown - 16'd1;
        if (ticks) begin
            halves_left <= halves_left - 6'd1;
            if (!ending || halves_left > 2) sclk <= !sclk;
            else if (halves_left == 2) cs_n <= 1'b1;
            else latch_n <= 1'b1;
            if (sclk) shifter <= shifter << 1;
        end
        if (ready && send) begin
            shifter     <= data;
            cs_n        <= 1'b0;
            ending      <= ends;
            halves_left <= ends ? HALVES + 6'd2 : HALVES;
        end else if (ready && latch) begin
            latch_n     <= 1'b0;
            ending      <= 1'b1;
            halves_left <= 6'd2;
        end
        if (rst) begin
            halves_left <= 6'd0;
            shifter     <= 0;
            sclk        <= 1'b0;
            cs_n        <= 1'b1;
            latch_n     <= 1'b1;
        end
    end
endmodule
