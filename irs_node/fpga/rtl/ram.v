// A RAM with one write port and one read port. Data follows its address by one clock.
`default_nettype none

module ram #(
    parameter WIDTH        = 8,
    parameter ADDRESS_BITS = 8,
    parameter WORDS        = 1 << ADDRESS_BITS
) (
    input  wire                    clk,
    input  wire                    write,
    input  wire [ADDRESS_BITS-1:0] write_address,
    input  wire [       WIDTH-1:0] write_data,
    input  wire [ADDRESS_BITS-1:0] read_address,
    output reg  [       WIDTH-1:0] read_data
);
    reg [WIDTH-1:0] words[0:WORDS-1];

    always @(posedge clk) begin
        if (write) words[write_address] <= write_data;
        read_data <= words[read_address];
    end
endmodule
