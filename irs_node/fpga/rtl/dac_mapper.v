// Turns a code into a DAC word, by interpolating between two of 257 knots:
//   word = (knot[i] * (256 - f) + knot[i + 1] * f + 128) >> 8, with {i, f} = code.
// `code` must stay as it is from `start` until `done` pulses.
`default_nettype none

module dac_mapper (
    input  wire        clk,
    input  wire        rst,
    input  wire        start,
    input  wire [15:0] code,
    output wire [ 8:0] knot_address,
    input  wire [15:0] knot,
    output wire [15:0] word,
    output reg         done
);
    localparam [1:0] IDLE = 0, LOWER = 1, BLEND = 2;

    reg [ 1:0] state;
    reg [ 2:0] place;
    reg [15:0] lower;
    reg [17:0] sum;
    wire [7:0] fraction = code[7:0];

    assign knot_address = {1'b0, code[15:8]} + {8'd0, state != IDLE};
    assign word = sum[15:0];

    always @(posedge clk) begin
        done <= 1'b0;
        case (state)
            IDLE: if (start) state <= LOWER;
            LOWER: begin
                lower <= knot;
                sum   <= {2'd0, knot} + 18'd128;
                place <= 3'd0;
                state <= BLEND;
            end
            default: begin
                // Each bit of f gives its weight to the upper knot if set, else to the lower.
                sum   <= (sum + {2'd0, fraction[place] ? knot : lower}) >> 1;
                place <= place + 3'd1;
                if (place == 7) begin
                    done  <= 1'b1;
                    state <= IDLE;
                end
            end
        endcase
        if (rst) state <= IDLE;
    end
endmodule
