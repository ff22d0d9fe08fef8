// Collects one packet from the serial line: it undoes the escapes and checks the CRC.
// A good packet is `held` until `free` pulses. A bad one, or one that overlaps a held one, is
// dropped without a word, and the host sends it again.
`default_nettype none

module packet_rx #(
    parameter BYTES       = 255,
    parameter LENGTH_BITS = 8
) (
    input  wire                   clk,
    input  wire                   rst,
    input  wire [            7:0] data,
    input  wire                   valid,
    input  wire                   error,
    output reg                    held,
    input  wire                   free,
    output reg  [LENGTH_BITS-1:0] length,        // without the CRC
    input  wire [LENGTH_BITS-1:0] read_address,
    output wire [            7:0] read_data
);
    localparam [7:0] FLAG = 8'h7e, ESCAPE = 8'h7d;
    // What the CRC comes to over a packet that ends with its own inverted CRC.
    localparam [15:0] RESIDUE = 16'h1d0f;

    reg [LENGTH_BITS-1:0] count;
    reg [15:0] crc;
    reg escaped, spoiled;

    wire [ 7:0] plain = escaped ? data ^ 8'h20 : data;
    wire        content = valid && data != FLAG && data != ESCAPE;
    wire        full = count == BYTES[LENGTH_BITS-1:0];
    wire [15:0] next_crc;

    crc16 check (.crc(crc), .data(plain), .next(next_crc));

    ram #(.WIDTH(8), .ADDRESS_BITS(LENGTH_BITS), .WORDS(BYTES)) buffer (
        .clk(clk), .write(content && !held && !full), .write_address(count), .write_data(plain),
        .read_address(read_address), .read_data(read_data)
    );

    always @(posedge clk) begin
        if (free) held <= 1'b0;
        if (error) spoiled <= 1'b1;
        if (valid) escaped <= data == ESCAPE;
        if (content) begin
            crc <= next_crc;
            if (held || full) spoiled <= 1'b1;
            else count <= count + 1'b1;
        end
        if (valid && data == FLAG && !spoiled && count >= 4 && crc == RESIDUE) begin
            held   <= 1'b1;
            length <= count - 2;
        end
        if (rst || (valid && data == FLAG)) begin
            count   <= 0;
            crc     <= 16'hffff;
            escaped <= 1'b0;
            spoiled <= 1'b0;
        end
        if (rst) held <= 1'b0;
    end
endmodule
