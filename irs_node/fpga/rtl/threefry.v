// Threefry-2x32-20, one round or key injection a clock. `done` pulses 26 clocks after `start`,
// and `word` then holds the first output. The keys must stay as they are until then.
`default_nettype none

module threefry (
    input  wire        clk,
    input  wire        rst,
    input  wire        start,
    input  wire [31:0] key0,
    input  wire [31:0] key1,
    input  wire [31:0] counter0,
    input  wire [31:0] counter1,
    output reg  [31:0] word,
    output reg         done
);
    reg [31:0] other;
    reg [2:0] round;      // modulo 8
    reg [2:0] injection;  // 0 to 5
    reg running, injecting;

    function [31:0] key(input [2:0] index, input [31:0] first, input [31:0] second);
        case (index)
            0, 3, 6: key = first;
            1, 4:    key = second;
            default: key = first ^ second ^ 32'h1bd11bda;
        endcase
    endfunction

    function [31:0] rotated(input [2:0] index, input [31:0] x);
        case (index)
            0:       rotated = {x[18:0], x[31:19]};  // left by 13
            1:       rotated = {x[16:0], x[31:17]};  // 15
            2:       rotated = {x[5:0], x[31:6]};    // 26
            3:       rotated = {x[25:0], x[31:26]};  // 6
            4:       rotated = {x[14:0], x[31:15]};  // 17
            5:       rotated = {x[2:0], x[31:3]};    // 29
            6:       rotated = {x[15:0], x[31:16]};  // 16
            default: rotated = {x[7:0], x[31:8]};    // 24
        endcase
    endfunction

    always @(posedge clk) begin
        done <= 1'b0;
        if (rst) begin
            running <= 1'b0;
        end else if (start) begin
            word      <= counter0;
            other     <= counter1;
            round     <= 3'd0;
            injection <= 3'd0;
            injecting <= 1'b1;
            running   <= 1'b1;
        end else if (running && injecting) begin
            word      <= word + key(injection, key0, key1);
            other     <= other + key(injection + 3'd1, key0, key1) + {29'd0, injection};
            injection <= injection + 3'd1;
            injecting <= 1'b0;
            running   <= injection != 5;
            done      <= injection == 5;
        end else if (running) begin
            word      <= word + other;
            other     <= rotated(round, other) ^ (word + other);
            round     <= round + 3'd1;
            injecting <= round[1:0] == 3;
        end
    end
endmodule
