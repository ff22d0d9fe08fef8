// Makes the codebook of `block`, in place: the RVQ, RA and direction updates, and a fresh start.
// It goes group by group, so that RA reads the applied codeword's entry before replacing it.
// Directions are computed when needed and never stored.
`default_nettype none

module codebook_updater #(
    parameter SIZE_BITS  = 5,
    parameter GROUP_BITS = 8,
    parameter ENTRY_BITS = SIZE_BITS + GROUP_BITS
) (
    input  wire                  clk,
    input  wire                  rst,
    input  wire                  start,
    output reg                   done,
    // The session and the block
    input  wire [           2:0] rule,
    input  wire                  start_over,
    input  wire                  has_initial,
    input  wire [ SIZE_BITS-1:0] last_codeword,
    input  wire [GROUP_BITS-1:0] last_group,
    input  wire [          15:0] step_codes,
    input  wire [          31:0] seed,
    input  wire [          31:0] direction_seed,
    input  wire [          31:0] episode,
    input  wire [          31:0] block,
    // The frame
    input  wire [ SIZE_BITS-1:0] chosen,
    output reg  [ SIZE_BITS-1:0] codeword,
    input  wire [          15:0] direction,
    input  wire                  moves,
    // The initial codes, at m * G + g
    output reg  [ENTRY_BITS-1:0] position,
    input  wire [          15:0] initial_code,
    // The codebook, at {m, g}
    output wire [ENTRY_BITS-1:0] read_address,
    input  wire [          15:0] read_code,
    output wire                  write,
    output wire [ENTRY_BITS-1:0] write_address,
    output wire [          15:0] write_code
);
    localparam [2:0] RVQ = 1, RA = 2, DIRECTION = 3;
    localparam [2:0] IDLE = 0, FETCH = 1, DECIDE = 2, COMPUTE = 3, NEXT = 4;

    reg [2:0] state;
    reg [GROUP_BITS-1:0] group;
    reg [15:0] base;

    wire copies = start_over && has_initial;
    wire redraws = start_over ? !has_initial : rule == RVQ;
    wire perturbs = !start_over && rule == RA;
    wire steers = !start_over && rule == DIRECTION;
    wire draws = redraws || perturbs || (steers && moves);

    wire [ENTRY_BITS-1:0] first_position = {{SIZE_BITS{1'b0}}, group};
    wire [7:0] purpose = steers ? 8'd3 : perturbs ? 8'd2 : 8'd1;
    wire [31:0] word;
    wire [15:0] stepped;
    wire drawn, added;

    threefry random (
        .clk(clk), .rst(rst), .start(state == DECIDE && draws),
        .key0(steers ? direction_seed : seed),
        .key1(steers ? 32'd0 : episode),
        .counter0(steers ? {16'd0, direction} : block),
        .counter1({purpose, {(24 - ENTRY_BITS) {1'b0}}, steers ? first_position : position}),
        .word(word), .done(drawn)
    );

    step_adder adder (
        .clk(clk), .rst(rst), .start(drawn && !redraws), .word(word), .code(base),
        .step_codes(step_codes), .result(stepped), .done(added)
    );

    assign read_address = {perturbs ? chosen : codeword, group};
    assign write_address = {codeword, group};
    assign write = (state == DECIDE && copies) || (drawn && redraws) || added;
    assign write_code = copies ? initial_code : redraws ? word[31:16] : stepped;

    always @(posedge clk) begin
        done <= 1'b0;
        case (state)
            IDLE: begin
                codeword <= 0;
                group    <= 0;
                position <= 0;
                if (start) state <= FETCH;
            end
            FETCH:   state <= DECIDE;
            DECIDE: begin
                if (!perturbs || codeword == 0) base <= read_code;
                state <= draws ? COMPUTE : NEXT;
            end
            COMPUTE: if (write) state <= NEXT;
            default: begin
                state <= FETCH;
                if (codeword != last_codeword) begin
                    codeword <= codeword + 1'b1;
                    position <= position + {{SIZE_BITS{1'b0}}, last_group} + 1'b1;
                end else if (group != last_group) begin
                    codeword <= 0;
                    group    <= group + 1'b1;
                    position <= first_position + 1'b1;
                end else begin
                    done  <= 1'b1;
                    state <= IDLE;
                end
            end
        endcase
        if (rst) {state, done} <= {IDLE, 1'b0};
    end
endmodule
