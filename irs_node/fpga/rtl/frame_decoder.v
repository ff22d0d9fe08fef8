// Reads a feedback frame from the packet buffer, a bit at a time, most significant first.
// When `done` pulses, `chosen` is the codeword to apply. One clock after `codeword` is set,
// `direction` is its k, and `moves` says whether that k is to be obeyed.
`default_nettype none

module frame_decoder #(
    parameter                   SIZE_BITS   = 5,
    parameter                   LENGTH_BITS = 8,
    parameter [LENGTH_BITS-1:0] FIRST_BYTE  = 3
) (
    input  wire                   clk,
    input  wire                   rst,
    input  wire                   start,
    output reg                    done,
    input  wire                   lost,
    input  wire                   steered,
    input  wire                   has_crc,
    input  wire [  SIZE_BITS-1:0] last_codeword,   // M - 1
    input  wire [           15:0] last_direction,  // K - 1
    output wire [LENGTH_BITS-1:0] packet_address,
    input  wire [            7:0] packet_data,
    output wire [  SIZE_BITS-1:0] chosen,
    input  wire [  SIZE_BITS-1:0] codeword,
    output wire [           15:0] direction,
    output wire                   moves
);
    localparam [1:0] IDLE = 0, FETCH = 1, TAKE = 2;
    localparam [1:0] INDEX = 0, DIRECTIONS = 1, CRC = 2;

    reg [1:0] state, field;
    reg [LENGTH_BITS+2:0] position;
    // A field has as many bits as its largest value, which is shifted out to count them.
    reg [15:0] width, value;
    reg [7:0] crc;
    reg [SIZE_BITS-1:0] index, steering;

    wire bit_read = packet_data[~position[2:0]];
    wire checked = has_crc && (last_codeword != 0 || (steered && last_direction != 0));
    wire usable = !lost && !(checked && crc != 0);
    wire field_ends = state == FETCH && width == 0;

    assign packet_address = position[LENGTH_BITS+2:3];
    assign chosen = usable && index < last_codeword ? index : last_codeword;
    assign moves = usable && direction <= last_direction;

    ram #(.WIDTH(16), .ADDRESS_BITS(SIZE_BITS)) directions (
        .clk(clk), .write(field_ends && field == DIRECTIONS), .write_address(steering),
        .write_data(value), .read_address(codeword), .read_data(direction)
    );

    always @(posedge clk) begin
        done <= 1'b0;
        if (rst) begin
            state <= IDLE;
        end else if (start) begin
            position <= {FIRST_BYTE, 3'd0};
            field    <= INDEX;
            width    <= {{(16 - SIZE_BITS) {1'b0}}, last_codeword};
            value    <= 16'd0;
            crc      <= 8'hff;
            state    <= FETCH;
        end else if (field_ends) begin
            value <= 16'd0;
            if (field == INDEX) index <= value[SIZE_BITS-1:0];
            if (field == CRC) begin
                done  <= 1'b1;
                state <= IDLE;
            end else if (steered && (field == INDEX || steering != last_codeword)) begin
                steering <= field == INDEX ? 0 : steering + 1'b1;
                field    <= DIRECTIONS;
                width    <= last_direction;
            end else begin
                field <= CRC;
                width <= checked ? 16'hff : 16'h00;
            end
        end else if (state == FETCH) begin
            state <= TAKE;
        end else if (state == TAKE) begin
            value    <= {value[14:0], bit_read};
            // Run over the CRC itself, the register comes to zero.
            crc      <= {crc[6:0], 1'b0} ^ (crc[7] != bit_read ? 8'h07 : 8'h00);
            width    <= width >> 1;
            position <= position + 1'b1;
            state    <= FETCH;
        end
    end
endmodule
