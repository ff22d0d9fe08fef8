// The IRS control board: a UART to the host on one side, SPI to the surface on the other.
// docs/protocol.md defines what it computes, and docs/fpga.md the serial line.
// `rst` is synchronous and active high. When it ends, every group is sent SAFE_WORD.
`default_nettype none

module irs_board #(
    parameter [31:0] CLOCK_HZ       = 12_000_000,
    parameter [15:0] CLOCKS_PER_BIT = 12,
    parameter        SIZE_BITS      = 5,    // M is at most 2^SIZE_BITS; from 1 to 6
    parameter        GROUP_BITS     = 8,    // G is at most 2^GROUP_BITS; from 1 to 8
    parameter [31:0] SETTLE_CYCLES  = 120,  // what the surface needs after the latch
    parameter        STATES         = 0,    // 0 for DACs; 2 to 256 for shift registers
    parameter        SAFE_WORD      = 0,    // a DAC word or a state
    parameter        SPI_DIVIDER    = 1     // clocks in half a period of dac_sclk; from 1 to 1000
) (
    input  wire clk,
    input  wire rst,
    input  wire serial_rx,
    output wire serial_tx,
    output wire dac_sclk,
    output wire dac_mosi,
    output wire dac_cs_n,
    output wire dac_latch_n,
    output wire busy          // a command is being carried out, or the surface put to rest
);
    localparam ENTRY_BITS = SIZE_BITS + GROUP_BITS;
    // A frame of the write rule has up to a byte for each entry.
    localparam PACKET_BYTES = ENTRY_BITS < 8 ? 255 : (1 << ENTRY_BITS) + 8;
    localparam LENGTH_BITS = $clog2(PACKET_BYTES + 1);
    localparam REPLY_BYTES = 32 + ((1 << SIZE_BITS) + 1) * (4 * (1 << GROUP_BITS) + 4);

    // A group takes its time on the SPI, or the sequencer's if that is longer. The rest of a slot
    // covers the first word's lookup, the latch and the settling.
    localparam [31:0] SPI_CYCLES = SPI_DIVIDER * (STATES == 0 ? 50 : 2 * $clog2(STATES));
    localparam [31:0] GROUP_CYCLES = SPI_CYCLES > 4 ? SPI_CYCLES : 4;
    localparam [31:0] MAPPED_GROUP_CYCLES = SPI_CYCLES > 16 ? SPI_CYCLES : 16;
    localparam [31:0] SLOT_CYCLES = 26 + 4 * SPI_DIVIDER + SETTLE_CYCLES;

    // HELLO has one byte for G and one T_reconf for all, so it tells of 16 groups in place of 256.
    localparam [7:0] MAX_SIZE = 1 << SIZE_BITS;
    localparam [7:0] GREETED_GROUPS = 1 << (GROUP_BITS == 8 ? 4 : GROUP_BITS);
    localparam [15:0] MAX_GROUPS = 1 << GROUP_BITS;
    localparam [31:0] GREETED_CYCLES = SLOT_CYCLES + GREETED_GROUPS * MAPPED_GROUP_CYCLES;
    localparam [87:0] GREETING = {GREETED_CYCLES, CLOCK_HZ, GREETED_GROUPS, MAX_SIZE, 8'd1};
    localparam [159:0] FEATURES = {
        MAPPED_GROUP_CYCLES, GROUP_CYCLES, SLOT_CYCLES,
        SAFE_WORD[15:0], STATES[15:0], MAX_GROUPS, 8'd8, 8'd2
    };

    // The serial line
    wire [7:0] rx_data, tx_data, packet_data, parser_byte, sequencer_byte;
    wire [LENGTH_BITS-1:0] length, parser_address, decoder_address, writer_address;
    wire rx_valid, rx_error, tx_valid, tx_ready, held, free, clear, send, sent;
    wire parser_append, sequencer_append;

    // The session
    wire [2:0] rule, last_bit;
    wire [SIZE_BITS-1:0] last_codeword, probes;
    wire [GROUP_BITS-1:0] last_group;
    wire [15:0] last_direction, step_codes;
    wire [31:0] seed, direction_seed, resync_blocks, reconfig_cycles, watchdog_cycles;
    wire clear_options, take_option, take_setting, settings_fit;
    wire has_initial, has_knots, has_crc, stepped;
    wire writes = rule == 5;

    // The block
    wire [SIZE_BITS-1:0] chosen, steered_codeword, asked_codeword;
    wire [15:0] direction;
    wire [31:0] episode, block;
    wire start_over, lost, steers, written_moves, starting, stepping, just_reset;
    wire decoding, applying, updating, resting, decode, apply, update, sound, rest;
    wire decoded, written, updated, sequenced;
    wire data_moves = writes ? written_moves : chosen != last_codeword;

    // The memories
    wire [ENTRY_BITS-1:0] position, updater_read, writer_read, sequencer_read;
    wire [ENTRY_BITS-1:0] updater_entry, writer_entry;
    wire [15:0] table_address, table_data, initial_code, knot, level_code;
    wire [15:0] code, updater_code, writer_code;
    wire [8:0] knot_address;
    wire [7:0] level;
    wire write_initial, write_knot, write_level, updater_write, writer_write;

    assign busy = held || resting;

    uart_rx #(.CLOCKS_PER_BIT(CLOCKS_PER_BIT)) receiver (
        .clk(clk), .rst(rst), .rx(serial_rx), .data(rx_data), .valid(rx_valid), .error(rx_error)
    );

    packet_rx #(.BYTES(PACKET_BYTES), .LENGTH_BITS(LENGTH_BITS)) packet (
        .clk(clk), .rst(rst), .data(rx_data), .valid(rx_valid), .error(rx_error),
        .held(held), .free(free), .length(length), .read_data(packet_data),
        .read_address(!decoding ? parser_address : writes ? writer_address : decoder_address)
    );

    packet_tx #(.ADDRESS_BITS($clog2(REPLY_BYTES))) reply (
        .clk(clk), .rst(rst), .clear(clear), .append(parser_append || sequencer_append),
        .append_data(parser_append ? parser_byte : sequencer_byte), .send(send), .idle(sent),
        .data(tx_data), .valid(tx_valid), .ready(tx_ready)
    );

    uart_tx #(.CLOCKS_PER_BIT(CLOCKS_PER_BIT)) transmitter (
        .clk(clk), .rst(rst), .data(tx_data), .valid(tx_valid), .ready(tx_ready), .tx(serial_tx)
    );

    settings #(
        .SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS), .SLOT_CYCLES(SLOT_CYCLES),
        .GROUP_CYCLES(GROUP_CYCLES), .MAPPED_GROUP_CYCLES(MAPPED_GROUP_CYCLES)
    ) session (
        .clk(clk), .clear_options(clear_options), .take_option(take_option),
        .take_setting(take_setting), .data(packet_data), .fit(settings_fit),
        .rule(rule), .has_initial(has_initial), .has_knots(has_knots), .has_crc(has_crc),
        .last_codeword(last_codeword), .last_group(last_group), .last_direction(last_direction),
        .step_codes(step_codes), .seed(seed), .direction_seed(direction_seed),
        .resync_blocks(resync_blocks), .reconfig_cycles(reconfig_cycles), .stepped(stepped),
        .last_bit(last_bit), .probes(probes), .watchdog_cycles(watchdog_cycles)
    );

    command_parser #(
        .SIZE_BITS(SIZE_BITS), .LENGTH_BITS(LENGTH_BITS), .GREETING(GREETING), .FEATURES(FEATURES)
    ) parser (
        .clk(clk), .rst(rst),
        .held(held), .free(free), .length(length),
        .packet_address(parser_address), .packet_data(packet_data),
        .clear(clear), .append(parser_append), .append_data(parser_byte), .send(send), .sent(sent),
        .write_initial(write_initial), .write_knot(write_knot), .write_level(write_level),
        .table_address(table_address), .table_data(table_data),
        .clear_options(clear_options), .take_option(take_option), .take_setting(take_setting),
        .settings_fit(settings_fit), .writes(writes), .stepped(stepped),
        .last_codeword(last_codeword), .resync_blocks(resync_blocks),
        .watchdog_cycles(watchdog_cycles),
        .episode(episode), .block(block), .start_over(start_over), .lost(lost),
        .asked_codeword(asked_codeword), .starting(starting), .stepping(stepping),
        .just_reset(just_reset),
        .decoding(decoding), .applying(applying), .updating(updating), .resting(resting),
        .decode(decode), .apply(apply), .update(update), .sound(sound), .rest(rest),
        .step_done(decoded || written || updated || sequenced)
    );

    frame_decoder #(.SIZE_BITS(SIZE_BITS), .LENGTH_BITS(LENGTH_BITS)) decoder (
        .clk(clk), .rst(rst), .start(decode && !writes), .done(decoded),
        .lost(lost), .steered(rule == 3), .has_crc(has_crc),
        .last_codeword(last_codeword), .last_direction(last_direction),
        .packet_address(decoder_address), .packet_data(packet_data),
        .chosen(chosen), .codeword(steered_codeword), .direction(direction), .moves(steers)
    );

    frame_writer #(
        .SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS), .LENGTH_BITS(LENGTH_BITS)
    ) writer (
        .clk(clk), .rst(rst), .start(decode && writes), .done(written), .moves(written_moves),
        .lost(lost), .has_crc(has_crc), .last_bit(last_bit), .probes(probes),
        .last_codeword(last_codeword), .last_group(last_group),
        .packet_address(writer_address), .packet_data(packet_data),
        .level(level), .level_code(level_code), .read_address(writer_read), .read_code(code),
        .write(writer_write), .write_address(writer_entry), .write_code(writer_code)
    );

    codebook_updater #(.SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS)) updater (
        .clk(clk), .rst(rst), .start(update), .done(updated),
        .rule(rule), .start_over(start_over), .has_initial(has_initial),
        .last_codeword(last_codeword), .last_group(last_group), .step_codes(step_codes),
        .seed(seed), .direction_seed(direction_seed), .episode(episode), .block(block),
        .chosen(chosen), .codeword(steered_codeword), .direction(direction), .moves(steers),
        .position(position), .initial_code(initial_code),
        .read_address(updater_read), .read_code(code),
        .write(updater_write), .write_address(updater_entry), .write_code(updater_code)
    );

    sequencer #(
        .SIZE_BITS(SIZE_BITS), .GROUP_BITS(GROUP_BITS), .STATES(STATES), .SAFE_WORD(SAFE_WORD),
        .SPI_DIVIDER(SPI_DIVIDER)
    ) surface (
        .clk(clk), .rst(rst), .sound(sound), .apply(apply), .rest(rest), .done(sequenced),
        .drives(applying ? stepping || data_moves : !stepped),
        .first_is_free(writes), .first_is_on(writes && !starting),
        .chosen(stepping ? asked_codeword : writes ? {SIZE_BITS{1'b0}} : chosen),
        .last_codeword(last_codeword), .has_knots(has_knots),
        // After a reset, nothing says how many groups there are.
        .last_group(just_reset ? {GROUP_BITS{1'b1}} : last_group),
        .reconfig_cycles(just_reset ? 32'd0 : reconfig_cycles),
        .code_address(sequencer_read), .code(code), .knot_address(knot_address), .knot(knot),
        .append(sequencer_append), .append_data(sequencer_byte),
        .dac_sclk(dac_sclk), .dac_mosi(dac_mosi), .dac_cs_n(dac_cs_n), .dac_latch_n(dac_latch_n)
    );

    large_ram #(.WIDTH(16), .ADDRESS_BITS(ENTRY_BITS)) codebook (
        .clk(clk), .write(updater_write || writer_write),
        .write_address(updating ? updater_entry : writer_entry),
        .write_data(updating ? updater_code : writer_code),
        .read_address(updating ? updater_read : decoding ? writer_read : sequencer_read),
        .read_data(code)
    );

    large_ram #(.WIDTH(16), .ADDRESS_BITS(ENTRY_BITS)) initial_codes (
        .clk(clk), .write(write_initial && table_address[15:ENTRY_BITS] == 0),
        .write_address(table_address[ENTRY_BITS-1:0]), .write_data(table_data),
        .read_address(position), .read_data(initial_code)
    );

    ram #(.WIDTH(16), .ADDRESS_BITS(9)) knots (
        .clk(clk), .write(write_knot && table_address[15:9] == 0),
        .write_address(table_address[8:0]), .write_data(table_data),
        .read_address(knot_address), .read_data(knot)
    );

    ram #(.WIDTH(16), .ADDRESS_BITS(8)) levels (
        .clk(clk), .write(write_level && table_address[15:8] == 0),
        .write_address(table_address[7:0]), .write_data(table_data),
        .read_address(level), .read_data(level_code)
    );
endmodule
