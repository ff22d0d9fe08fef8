// One byte's step of the serial line's CRC: polynomial 0x1021, most significant bit first.
`default_nettype none

module crc16 (
    input  wire [15:0] crc,
    input  wire [ 7:0] data,
    output wire [15:0] next
);
    // The eight shifts, folded into one.
    wire [7:0] top = crc[15:8] ^ data;
    wire [7:0] fed = top ^ {4'd0, top[7:4]};

    assign next = {crc[7:0], 8'd0} ^ {fed[3:0], 12'd0} ^ {3'd0, fed, 5'd0} ^ {8'd0, fed};
endmodule
