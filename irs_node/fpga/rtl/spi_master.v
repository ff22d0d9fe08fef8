// Drives the bias DACs. While `ready`, `send` shifts out 24 bits in SPI mode 0 at half the
// clock, and `latch` pulls `latch_n` low for two clocks, which makes all DACs take their words.
`default_nettype none

module spi_master (
    input  wire        clk,
    input  wire        rst,
    input  wire        send,
    input  wire [23:0] data,
    input  wire        latch,
    output wire        ready,
    output reg         sclk,
    output wire        mosi,
    output reg         cs_n,
    output reg         latch_n
);
    reg [23:0] shifter;
    reg [ 5:0] clocks_left;

    assign ready = clocks_left == 0;
    assign mosi  = shifter[23];

    always @(posedge clk) begin
        if (rst) begin
            clocks_left <= 6'd0;
            shifter     <= 24'd0;
            sclk        <= 1'b0;
            cs_n        <= 1'b1;
            latch_n     <= 1'b1;
        end else if (!ready) begin
            clocks_left <= clocks_left - 6'd1;
            if (clocks_left == 1) begin
                cs_n    <= 1'b1;
                latch_n <= 1'b1;
            end else if (!cs_n) begin
                sclk <= !sclk;
                if (sclk) shifter <= shifter << 1;
            end
        end else if (send) begin
            shifter     <= data;
            cs_n        <= 1'b0;
            clocks_left <= 6'd49;
        end else if (latch) begin
            latch_n     <= 1'b0;
            clocks_left <= 6'd2;
        end
    end
endmodule
