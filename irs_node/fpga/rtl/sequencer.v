// Reconfigures the surface: with codewords 0 to M - 1 for `sound`, or with `chosen` for `apply`.
// Each codeword has a slot of `reconfig_cycles`, in which its words are sent and latched and the
// varactors settle. For each it appends to the reply every group's code (and word, with a DAC
// table), then the clocks that the slot really took. Applying codeword M - 1, which the surface
// is already on, only reports it, with a time of zero.
`default_nettype none

module sequencer #(
    parameter SIZE_BITS  = 5,
    parameter GROUP_BITS = 4
) (
    input  wire                            clk,
    input  wire                            rst,
    input  wire                            sound,
    input  wire                            apply,
    output reg                             done,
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
    localparam [3:0] IDLE = 0, FETCH = 1, MAP = 2, MAPPING = 3, REPORT_CODE = 4, SEND = 5,
                     LATCH = 6, SETTLE = 7, REPORT_TIME = 8;

    reg [3:0] state;
    reg [SIZE_BITS-1:0] codeword;
    reg [GROUP_BITS-1:0] group;
    reg [31:0] timer, report;
    reg [1:0] bytes_left;  // less one
    reg sounding, driving;

    wire [15:0] mapped;
    wire [15:0] word = has_knots ? mapped : code;
    wire is_mapped, spi_ready;

    assign code_address = {codeword, group};
    assign append = state == REPORT_CODE || state == REPORT_TIME;
    assign append_data = report[7:0];

    dac_mapper mapper (
        .clk(clk), .rst(rst), .start(state == MAP), .code(code),
        .knot_address(knot_address), .knot(knot), .word(mapped), .done(is_mapped)
    );

    // A DAC's message is its group's number in 8 bits, then the word. Adapt this to your DAC.
    spi_master spi (
        .clk(clk), .rst(rst), .send(state == SEND && driving),
        .data({{(8 - GROUP_BITS) {1'b0}}, group, word}), .latch(state == LATCH && driving),
        .ready(spi_ready), .sclk(dac_sclk), .mosi(dac_mosi), .cs_n(dac_cs_n), .latch_n(dac_latch_n)
    );

    always @(posedge clk) begin
        done  <= 1'b0;
        timer <= timer + 32'd1;
        if (append) begin
            report     <= report >> 8;
            bytes_left <= bytes_left - 2'd1;
        end
        case (state)
            IDLE: begin
                codeword <= sound ? 0 : chosen;
                group    <= 0;
                timer    <= 32'd1;
                sounding <= sound;
                driving  <= sound || chosen != last_codeword;
                if (sound || apply) state <= FETCH;
            end
            FETCH: state <= MAP;
            MAP:   state <= MAPPING;
            MAPPING:
            if (is_mapped) begin
                report     <= {word, code};
                bytes_left <= has_knots ? 2'd3 : 2'd1;
                state      <= REPORT_CODE;
            end
            REPORT_CODE: if (bytes_left == 0) state <= SEND;
            SEND:
            if (spi_ready) begin
                group <= group == last_group ? 0 : group + 1'b1;
                state <= group == last_group ? LATCH : FETCH;
            end
            LATCH: if (spi_ready) state <= SETTLE;
            SETTLE:
            if (!driving || timer >= reconfig_cycles) begin
                // The next slot begins on this very clock.
                report     <= driving ? timer : 32'd0;
                bytes_left <= 2'd3;
                timer      <= 32'd1;
                state      <= REPORT_TIME;
            end
            default:
            if (bytes_left == 0) begin
                codeword <= codeword + 1'b1;
                done     <= !sounding || codeword == last_codeword;
                state    <= !sounding || codeword == last_codeword ? IDLE : FETCH;
            end
        endcase
        if (rst) state <= IDLE;
    end
endmodule
