// result = saturate(code + ((word * (2 * step_codes + 1)) >> 32) - step_codes).
// The product is made by shifting and adding, a bit a clock. `done` pulses when `result` holds;
// `word`, `code` and `step_codes` must stay as they are from `start` until then.
`default_nettype none

module step_adder (
    input  wire        clk,
    input  wire        rst,
    input  wire        start,
    input  wire [31:0] word,
    input  wire [15:0] code,
    input  wire [15:0] step_codes,
    output wire [15:0] result,
    output reg         done
);
    reg [17:0] product;
    reg [ 4:0] place;
    reg running;

    // From -65535 to 131070, in two's complement.
    wire [17:0] sum = {2'd0, code} + product - {2'd0, step_codes};
    assign result = sum[17] ? 16'd0 : sum[16] ? 16'hffff : sum[15:0];

    always @(posedge clk) begin
        done <= 1'b0;
        if (rst) begin
            running <= 1'b0;
        end else if (start) begin
            product <= 18'd0;
            place   <= 5'd0;
            running <= 1'b1;
        end else if (running) begin
            product <= (product + (word[place] ? {1'b0, step_codes, 1'b1} : 18'd0)) >> 1;
            place   <= place + 5'd1;
            running <= place != 31;
            done    <= place == 31;
        end
    end
endmodule
