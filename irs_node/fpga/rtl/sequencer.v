// Goes through codewords: all M of them for `sound`, or `chosen` for `apply`. For each it appends
// to the reply every group's code (and word, with a DAC table), then its time in clocks.
//
// With `drives`, a codeword has a slot of `reconfig_cycles`, in which its words are sent and
// latched and the surface settles, and its time is what the slot really took. Without, the
// surface stays as it is: an applied codeword's time is zero, and a sounded one's is the plan.
// `rest` sends SAFE_WORD to every group, and appends nothing.
`default_nettype none

module sequencer #(
    parameter SIZE_BITS   = 5,
    parameter GROUP_BITS  = 8,
    parameter STATES      = 0,
    parameter SAFE_WORD   = 0,
    parameter SPI_DIVIDER = 1
) (
    input  wire                            clk,
    input  wire                            rst,
    input  wire                            sound,
    input  wire                            apply,
    input  wire                            rest,
    output reg                             done,
    input  wire                            drives,
    input  wire                            first_is_free,  // a sounded codeword 0 takes no time
    input  wire                            first_is_on,    // and is on the surface already
    input  wire [           SIZE_BITS-1:0] chosen,
    input  wire [           SIZE_BITS-1:0] last_codeword,
    input  wire [          GROUP_BITS-1:0] last_group,
    input  wire [                    31:0] reconfig_cycles,
    input  wire                            has_knots,
    output wire [SIZE_BITS+GROUP_BITS-1:0] code_address,
    input  wire [                    15:0] code,
    output wire [                     8:0] knot_address,
    input  wire [                    15:0] knot,
    output wire                            append,
    output wire [                     7:0] append_data,
    output wire                            dac_sclk,
    output wire                            dac_mosi,
    output wire                            dac_cs_n,
    output wire                            dac_latch_n
);
    localparam [3:0] IDLE = 0, FETCH = 1, TAKE = 2, MAPPING = 3, SEND = 4, REPORT_CODE = 5,
                     LATCH = 6, SETTLE = 7, REPORT_TIME = 8;
    localparam MESSAGE_BITS = STATES == 0 ? 24 : $clog2(STATES);

    reg [3:0] state;
    reg [SIZE_BITS-1:0] codeword;
    reg [GROUP_BITS-1:0] group;
    reg [31:0] timer, report;
    reg [1:0] bytes_left;  // less one
    reg sounding, resting;

    wire is_first = sounding && codeword == 0;
    wire driving = resting || (drives && !(is_first && first_is_on));
    wire maps = has_knots && !resting;
    wire is_last = !sounding || codeword == last_codeword;
    wire [15:0] mapped;
    wire [MESSAGE_BITS-1:0] message;
    wire is_mapped, spi_ready;
    wire reports = state == REPORT_CODE || state == REPORT_TIME || (state == SEND && spi_ready);

    assign code_address = {codeword, group};
    assign append = reports && !resting;
    assign append_data = report[7:0];

    dac_mapper mapper (
        .clk(clk), .rst(rst), .start(state == TAKE && maps), .code(code),
        .knot_address(knot_address), .knot(knot), .word(mapped), .done(is_mapped)
    );

    generate
        if (STATES == 0) begin : to_dacs
            // A DAC's message is its group's number in 8 bits, then the word. Adapt it to yours.
            /* verilator lint_off WIDTH */
            wire [7:0] address = group;
            /* verilator lint_on WIDTH */
            assign message = {address, resting ? SAFE_WORD[15:0] : report[31:16]};
        end else begin : to_shift_registers
            // One message holds every group's state, floor(code * STATES / 65536).
            /* verilator lint_off UNUSED */
            wire [24:0] scaled = {9'd0, report[15:0]} * STATES[24:0];
            /* verilator lint_on UNUSED */
            assign message = resting ? SAFE_WORD[MESSAGE_BITS-1:0] : scaled[16+:MESSAGE_BITS];
        end
    endgenerate

    spi_master #(.BITS(MESSAGE_BITS), .DIVIDER(SPI_DIVIDER)) spi (
        .clk(clk), .rst(rst), .send(state == SEND && driving), .data(message),
        .ends(STATES == 0 || group == last_group), .latch(state == LATCH && driving),
        .ready(spi_ready), .sclk(dac_sclk), .mosi(dac_mosi), .cs_n(dac_cs_n), .latch_n(dac_latch_n)
    );

    always @(posedge clk) begin
        done  <= 1'b0;
        timer <= timer + 32'd1;
        if (reports) begin
            report     <= report >> 8;
            bytes_left <= bytes_left - 2'd1;
        end
        case (state)
            IDLE: begin
                codeword <= sound ? 0 : chosen;
                group    <= 0;
                timer    <= 32'd1;
                sounding <= sound;
                resting  <= rest;
                if (sound || apply || rest) state <= FETCH;
            end
            FETCH: state <= TAKE;
            TAKE: begin
                report     <= {code, code};
                bytes_left <= maps ? 2'd3 : 2'd1;
                state      <= maps ? MAPPING : SEND;
            end
            MAPPING:
            if (is_mapped) begin
                report[31:16] <= mapped;
                state         <= SEND;
            end
            SEND: if (spi_ready) state <= REPORT_CODE;
            REPORT_CODE:
            if (bytes_left == 0) begin
                group <= group == last_group ? 0 : group + 1'b1;
                state <= group == last_group ? LATCH : FETCH;
            end
            LATCH: if (spi_ready) state <= SETTLE;
            SETTLE:
            if (!driving || (spi_ready && timer >= reconfig_cycles)) begin
                // The next slot begins on this very clock.
                if (is_first && first_is_free) report <= 32'd0;
                else report <= driving ? timer : sounding ? reconfig_cycles : 32'd0;
                bytes_left <= 2'd3;
                timer      <= 32'd1;
                state      <= REPORT_TIME;
            end
            default:
            if (bytes_left == 0) begin
                codeword <= codeword + 1'b1;
                done     <= is_last;
                state    <= is_last ? IDLE : FETCH;
            end
        endcase
        if (rst) {state, done} <= {IDLE, 1'b0};
    end
endmodule
