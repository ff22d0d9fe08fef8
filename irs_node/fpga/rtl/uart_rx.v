// Receives 8N1 bytes. `valid` pulses with each byte, and `error` for a missing stop bit.
`default_nettype none

module uart_rx #(
    parameter [15:0] CLOCKS_PER_BIT = 12  // at least 4
) (
    input  wire       clk,
    input  wire       rst,
    input  wire       rx,
    output reg  [7:0] data,
    output reg        valid,
    output reg        error
);
    reg [ 1:0] synchroniser;
    reg [ 3:0] bits_left;  // 10 is the start bit, 1 the stop bit, 0 idle
    reg [15:0] countdown;
    wire level = synchroniser[1];

    always @(posedge clk) begin
        synchroniser <= {synchroniser[0], rx};
        valid <= 1'b0;
        error <= 1'b0;
        if (rst) begin
            synchroniser <= 2'b11;
            bits_left <= 4'd0;
        end else if (bits_left == 0) begin
            // Sample each bit in its middle.
            countdown <= CLOCKS_PER_BIT / 2 - 16'd1;
            if (!level) bits_left <= 4'd10;
        end else if (countdown != 0) begin
            countdown <= countdown - 16'd1;
        end else begin
            countdown <= CLOCKS_PER_BIT - 16'd1;
            bits_left <= bits_left - 4'd1;
            if (bits_left == 10) begin
                if (level) bits_left <= 4'd0;  // a glitch, not a start bit
            end else if (bits_left == 1) begin
                valid <= level;
                error <= !level;
            end else begin
                data <= {level, data[7:1]};
            end
        end
    end
endmodule
