// Like `ram`, but it does not read on a clock in which it writes. One port then serves both, so
// it fits the UP5K's large single-port RAMs.
`default_nettype none

module large_ram #(
    parameter WIDTH        = 8,
    parameter ADDRESS_BITS = 8
) (
    input  wire                    clk,
    input  wire                    write,
    input  wire [ADDRESS_BITS-1:0] write_address,
    input  wire [       WIDTH-1:0] write_data,
    input  wire [ADDRESS_BITS-1:0] read_address,
    output reg  [       WIDTH-1:0] read_data
);
    reg  [       WIDTH-1:0] words[0:(1 << ADDRESS_BITS) - 1];
    wire [ADDRESS_BITS-1:0] address = write ? write_address : read_address;

    always @(posedge clk) begin
        if (write) words[address] <= write_data;
        else read_data <= words[address];
    end
endmodule
