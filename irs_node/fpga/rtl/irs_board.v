// The IRS control board: a UART to the host on one side, SPI to the bias DACs on the other.
// docs/protocol.md defines what it computes, and docs/fpga.md the serial line.
// `rst` is synchronous and active high.
`default_nettype none

module irs_board #(
    parameter [31:0] CLOCK_HZ       = 12_000_000,
    parameter [15:0] CLOCKS_PER_BIT = 12,
    parameter        SIZE_BITS      = 5,   // M is at most 2^SIZE_BITS; from 1 to 6
    parameter        GROUP_BITS     = 4,   // G is at most 2^GROUP_BITS; from 1 to 7
    parameter [31:0] SETTLE_CYCLES  = 120  // what the DACs and varactors need after the latch
) (
    input  wire clk,
    input  wire rst,
    input  wire serial_rx,
    output wire serial_tx,
    output wire dac_sclk,
    output wire dac_mosi,
    output wire dac_cs_n,
    output wire dac_latch_n,
    output wire busy          // a command is being carried out or answered
);
    localparam ENTRY_BITS = SIZE_BITS + GROUP_BITS;
    // A word takes 50 clocks on the SPI; 30 more cover the first word's lookup and the latch.
    localparam [31:0] MIN_RECONFIG_CYCLES = 50 * (1 << GROUP_BITS) + 30 + SETTLE_CYCLES;
    localparam REPLY_BYTES = 16 + ((1 << SIZE_BITS) + 1) * (4 * (1 << GROUP_BITS) + 4);

    // The serial line
    wire [7:0] rx_data, tx_data, length, packet_data, parser_address, decoder_address;
    wire [7:0] parser_byte, sequencer_byte;
    wire rx_valid, rx_error, tx_valid, tx_ready, free, clear, send, sent;
    wire parser_append, sequencer_append;

    // The session
    wire [2:0] rule;
    wire [SIZE_BITS-1:0] last_codeword, chosen, steered_codeword;
    wire [GROUP_BITS-1:0] last_group;
    wire [15:0] last_direction, step_codes, direction;
    wire [31:0] seed, direction_seed, reconfig_cycles, episode, block;
    wire has_initial, has_knots, has_crc, start_over, lost, moves;
    wire decoding, updating, decode, apply, update, sound, decoded, updated, sequenced;

    // The memories
    wire [ENTRY_BITS-1:0] position, updater_address, sequencer_address, write_address;
    wire [15:0] table_address, table_data, initial_code, knot, code, write_code;
    wire [8:0] knot_address;
    wire write_initial, write_knot, write;

    uart_rx #(.CLOCKS_PER_BIT(CLOCKS_PER_BIT)) receiver (
        .clk(clk), .rst(rst), .rx(serial_rx), .data(rx_data), .valid(rx_valid), .error(rx_error)
    );

    packet_rx packet (
        .clk(clk), .rst(rst), .data(rx_data), .valid(rx_valid), .error(rx_error),
        .held(busy), .free(free), .length(length),
        .read_address(decoding ? decoder_address : parser_address), .read_data(packet_data)
    );

    packet_tx #(.ADDRESS_BITS($clog2(REPLY_BYTES))) reply (
        .clk(clk), .rst(rst), .clear(clear), .append(parser_append || sequencer_append),
        .append_data(parser_append ? parser_byte : sequencer_byte), .send(send), .idle(sent),
        .data(tx_data), .valid(tx_valid), .ready(tx_ready)
    );

    uart_tx #(.CLOCKS_PER_BIT(CLOCKS_PER_BIT)) transmitter (
        .clk(clk), .rst(rst), .data(tx_data), .valid(tx_valid), .ready(tx_ready), .tx(serial_tx)
    );

    command_parser #(
        .SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS), .CLOCK_HZ(CLOCK_HZ),
        .MIN_RECONFIG_CYCLES(MIN_RECONFIG_CYCLES)
    ) parser (
        .clk(clk), .rst(rst),
        .held(busy), .free(free), .length(length),
        .packet_address(parser_address), .packet_data(packet_data),
        .clear(clear), .append(parser_append), .append_data(parser_byte), .send(send), .sent(sent),
        .write_initial(write_initial), .write_knot(write_knot),
        .table_address(table_address), .table_data(table_data),
        .rule(rule), .has_initial(has_initial), .has_knots(has_knots), .has_crc(has_crc),
        .last_codeword(last_codeword), .last_group(last_group), .last_direction(last_direction),
        .step_codes(step_codes), .seed(seed), .direction_seed(direction_seed),
        .reconfig_cycles(reconfig_cycles),
        .episode(episode), .block(block), .start_over(start_over), .lost(lost),
        .decoding(decoding), .updating(updating),
        .decode(decode), .apply(apply), .update(update), .sound(sound),
        .step_done(decoded || updated || sequenced)
    );

    frame_decoder #(.SIZE_BITS(SIZE_BITS)) decoder (
        .clk(clk), .rst(rst), .start(decode), .done(decoded),
        .lost(lost), .steered(rule == 3), .has_crc(has_crc),
        .last_codeword(last_codeword), .last_direction(last_direction),
        .packet_address(decoder_address), .packet_data(packet_data),
        .chosen(chosen), .codeword(steered_codeword), .direction(direction), .moves(moves)
    );

    codebook_updater #(.SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS)) updater (
        .clk(clk), .rst(rst), .start(update), .done(updated),
        .rule(rule), .start_over(start_over), .has_initial(has_initial),
        .last_codeword(last_codeword), .last_group(last_group), .step_codes(step_codes),
        .seed(seed), .direction_seed(direction_seed), .episode(episode), .block(block),
        .chosen(chosen), .codeword(steered_codeword), .direction(direction), .moves(moves),
        .position(position), .initial_code(initial_code),
        .read_address(updater_address), .read_code(code),
        .write(write), .write_address(write_address), .write_code(write_code)
    );

    sequencer #(.SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS)) surface (
        .clk(clk), .rst(rst), .sound(sound), .apply(apply), .done(sequenced),
        .chosen(chosen), .last_codeword(last_codeword), .last_group(last_group),
        .reconfig_cycles(reconfig_cycles), .has_knots(has_knots),
        .code_address(sequencer_address), .code(code), .knot_address(knot_address), .knot(knot),
        .append(sequencer_append), .append_data(sequencer_byte),
        .dac_sclk(dac_sclk), .dac_mosi(dac_mosi), .dac_cs_n(dac_cs_n), .dac_latch_n(dac_latch_n)
    );

    ram #(.WIDTH(16), .ADDRESS_BITS(ENTRY_BITS)) codebook (
        .clk(clk), .write(write), .write_address(write_address), .write_data(write_code),
        .read_address(updating ? updater_address : sequencer_address), .read_data(code)
    );

    ram #(.WIDTH(16), .ADDRESS_BITS(ENTRY_BITS)) initial_codes (
        .clk(clk), .write(write_initial && table_address[15:ENTRY_BITS] == 0),
        .write_address(table_address[ENTRY_BITS-1:0]), .write_data(table_data),
        .read_address(position), .read_data(initial_code)
    );

    ram #(.WIDTH(16), .ADDRESS_BITS(9)) knots (
        .clk(clk), .write(write_knot && table_address[15:9] == 0),
        .write_address(table_address[8:0]), .write_data(table_data),
        .read_address(knot_address), .read_data(knot)
    );
endmodule
