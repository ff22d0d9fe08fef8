// Holds the last reply, and sends it with flags, escapes and a CRC as often as `send` pulses.
// `clear` empties it and `append` adds a byte.
`default_nettype none

module packet_tx #(
    parameter ADDRESS_BITS = 12
) (
    input  wire       clk,
    input  wire       rst,
    input  wire       clear,
    input  wire       append,
    input  wire [7:0] append_data,
    input  wire       send,
    output wire       idle,
    output reg  [7:0] data,
    output wire       valid,
    input  wire       ready
);
    localparam [7:0] FLAG = 8'h7e, ESCAPE = 8'h7d;
    localparam [2:0] IDLE = 0, OPEN = 1, BODY = 2, CRC_HIGH = 3, CRC_LOW = 4, CLOSE = 5;

    reg [2:0] state;
    reg [ADDRESS_BITS-1:0] length, index;
    reg [15:0] crc;
    reg escaped;

    // A byte takes many clocks to send, so `stored` has long followed `index` when it is used.
    wire [ 7:0] stored;
    wire [15:0] next_crc;
    wire [ 7:0] plain = state == BODY ? stored : state == CRC_HIGH ? ~crc[15:8] : ~crc[7:0];
    wire        is_flag = state == OPEN || state == CLOSE;
    wire        must_escape = !is_flag && !escaped && (plain == FLAG || plain == ESCAPE);

    assign idle  = state == IDLE;
    assign valid = !idle;

    crc16 check (.crc(crc), .data(stored), .next(next_crc));

    large_ram #(.WIDTH(8), .ADDRESS_BITS(ADDRESS_BITS)) buffer (
        .clk(clk), .write(append), .write_address(length), .write_data(append_data),
        .read_address(index), .read_data(stored)
    );

    always @* begin
        if (is_flag) data = FLAG;
        else if (must_escape) data = ESCAPE;
        else data = escaped ? plain ^ 8'h20 : plain;
    end

    always @(posedge clk) begin
        if (clear) length <= 0;
        else if (append) length <= length + 1'b1;

        if (rst) begin
            state <= IDLE;
        end else if (idle) begin
            index   <= 0;
            crc     <= 16'hffff;
            escaped <= 1'b0;
            if (send) state <= OPEN;
        end else if (ready) begin
            escaped <= must_escape;
            if (!must_escape) begin
                case (state)
                    OPEN:     state <= BODY;
                    BODY: begin
                        crc   <= next_crc;
                        index <= index + 1'b1;
                        if (index + 1'b1 == length) state <= CRC_HIGH;
                    end
                    CRC_HIGH: state <= CRC_LOW;
                    CRC_LOW:  state <= CLOSE;
                    default:  state <= IDLE;
                endcase
            end
        end
    end
endmodule
