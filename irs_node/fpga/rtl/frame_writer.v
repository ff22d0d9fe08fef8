// Carries out a frame of the write rule, from the packet buffer. It checks the CRC over the whole
// frame first, then writes the data's codeword and the probes over codewords 0 to P. Without a good
// frame, codeword M - 1 is copied to codeword 0. When `done` pulses, `moves` says whether codeword 0
// differs from the one that was sounded last.
`default_nettype none

module frame_writer #(
    parameter                   SIZE_BITS   = 5,
    parameter                   GROUP_BITS  = 8,
    parameter                   LENGTH_BITS = 14,
    parameter [LENGTH_BITS-1:0] FIRST_BYTE  = 3
) (
    input  wire                            clk,
    input  wire                            rst,
    input  wire                            start,
    output reg                             done,
    output reg                             moves,
    input  wire                            lost,
    input  wire                            has_crc,
    input  wire [                     2:0] last_bit,       // b - 1
    input  wire [           SIZE_BITS-1:0] probes,
    input  wire [           SIZE_BITS-1:0] last_codeword,
    input  wire [          GROUP_BITS-1:0] last_group,
    output wire [         LENGTH_BITS-1:0] packet_address,
    input  wire [                     7:0] packet_data,
    // The levels: `level_code` follows `level` by one clock
    output reg  [                     7:0] level,
    input  wire [                    15:0] level_code,
    // The codebook, at {m, g}
    output wire [SIZE_BITS+GROUP_BITS-1:0] read_address,
    input  wire [                    15:0] read_code,
    output wire                            write,
    output wire [SIZE_BITS+GROUP_BITS-1:0] write_address,
    output wire [                    15:0] write_code
);
    localparam [2:0] IDLE = 0, FETCH = 1, TAKE = 2, LOOK_UP = 3, STORE = 4;
    // The passes: over the levels and then the CRC to check them, and over the levels to use them.
    localparam [1:0] CHECK_LEVELS = 0, CHECK_CRC = 1, WRITE = 2, STAY = 3;

    reg [2:0] state, place;
    reg [1:0] pass;
    reg [LENGTH_BITS+2:0] position;
    reg [SIZE_BITS-1:0] codeword;
    reg [GROUP_BITS-1:0] group;
    reg [7:0] crc;

    wire bit_read = packet_data[~position[2:0]];
    wire is_last = group == last_group && (pass == STAY || codeword == probes);

    assign packet_address = position[LENGTH_BITS+2:3];
    assign read_address = {last_codeword, group};
    assign write_address = {codeword, group};
    assign write = state == STORE && (pass == WRITE || pass == STAY);
    assign write_code = pass == STAY ? read_code : level_code;

    always @(posedge clk) begin
        done <= 1'b0;
        case (state)
            IDLE:
            if (start) begin
                position <= {FIRST_BYTE, 3'd0};
                pass     <= lost ? STAY : has_crc ? CHECK_LEVELS : WRITE;
                codeword <= 0;
                group    <= 0;
                place    <= 3'd0;
                level    <= 8'd0;
                crc      <= 8'hff;
                moves    <= 1'b0;
                state    <= FETCH;
            end
            FETCH:   state <= pass == STAY ? STORE : TAKE;
            TAKE: begin
                level    <= {level[6:0], bit_read};
                // Run over the CRC itself, the register comes to zero.
                crc      <= {crc[6:0], 1'b0} ^ (crc[7] != bit_read ? 8'h07 : 8'h00);
                position <= position + 1'b1;
                place    <= place + 3'd1;
                state    <= place == (pass == CHECK_CRC ? 3'd7 : last_bit) ? LOOK_UP : FETCH;
            end
            LOOK_UP: state <= STORE;
            default: begin
                if (write && codeword == 0 && write_code != read_code) moves <= 1'b1;
                place <= 3'd0;
                level <= 8'd0;
                state <= FETCH;
                if (pass == CHECK_CRC) begin
                    position <= {FIRST_BYTE, 3'd0};
                    pass     <= crc == 0 ? WRITE : STAY;
                end else if (!is_last) begin
                    group <= group == last_group ? 0 : group + 1'b1;
                    if (group == last_group) codeword <= codeword + 1'b1;
                end else if (pass == CHECK_LEVELS) begin
                    codeword <= 0;
                    group    <= 0;
                    pass     <= CHECK_CRC;
                end else begin
                    done  <= 1'b1;
                    state <= IDLE;
                end
            end
        endcase
        if (rst) {state, done} <= {IDLE, 1'b0};
    end
endmodule
