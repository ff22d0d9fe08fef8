// Sends 8N1 bytes. A byte is taken on a clock with both `valid` and `ready`.
`default_nettype none

module uart_tx #(
    parameter [15:0] CLOCKS_PER_BIT = 12
) (
    input  wire       clk,
    input  wire       rst,
    input  wire [7:0] data,
    input  wire       valid,
    output wire       ready,
    output wire       tx
);
    reg [ 8:0] shifter;
    reg [ 3:0] bits_left;
    reg [15:0] countdown;

    assign ready = bits_left == 0;
    assign tx = shifter[0];

    always @(posedge clk) begin
        if (rst) begin
            shifter   <= 9'h1ff;
            bits_left <= 4'd0;
        end else if (ready) begin
            countdown <= CLOCKS_PER_BIT - 16'd1;
            if (valid) begin
                shifter   <= {data, 1'b0};
                bits_left <= 4'd10;
            end
        end else if (countdown != 0) begin
            countdown <= countdown - 16'd1;
        end else begin
            countdown <= CLOCKS_PER_BIT - 16'd1;
            shifter   <= {1'b1, shifter[8:1]};
            bits_left <= bits_left - 4'd1;
        end
    end
endmodule
