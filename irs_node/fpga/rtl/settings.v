// A session's settings, as the commands OPTIONS and SETUP give them (docs/fpga.md): each is a
// register that its arguments are shifted into, little-endian. `fit` says whether they can be used.
`default_nettype none

module settings #(
    parameter        SIZE_BITS           = 5,
    parameter        GROUP_BITS          = 8,
    parameter [31:0] SLOT_CYCLES         = 150,
    parameter [31:0] GROUP_CYCLES        = 50,
    parameter [31:0] MAPPED_GROUP_CYCLES = 50
) (
    input  wire                  clk,
    input  wire                  clear_options,
    input  wire                  take_option,
    input  wire                  take_setting,
    input  wire [           7:0] data,
    output wire                  fit,
    output wire [           2:0] rule,
    output wire                  has_initial,
    output wire                  has_knots,
    output wire                  has_crc,
    output wire [ SIZE_BITS-1:0] last_codeword,
    output wire [GROUP_BITS-1:0] last_group,
    output wire [          15:0] last_direction,
    output wire [          15:0] step_codes,
    output wire [          31:0] seed,
    output wire [          31:0] direction_seed,
    output wire [          31:0] resync_blocks,
    output wire [          31:0] reconfig_cycles,
    output wire                  stepped,
    output wire [           2:0] last_bit,
    output wire [ SIZE_BITS-1:0] probes,
    output wire [          31:0] watchdog_cycles
);
    reg [191:0] setup;
    reg [ 55:0] options;
    reg [ 31:0] fewest_cycles;

    wire [7:0] rule_byte = setup[7:0];
    wire [4:0] unknown_flags = setup[15:11];
    wire [7:0] size_less_one = setup[23:16];
    wire [7:0] groups_less_one = setup[31:24];
    assign rule = rule_byte[2:0];
    assign {has_crc, has_knots, has_initial} = setup[10:8];
    assign last_codeword = size_less_one[SIZE_BITS-1:0];
    assign last_group = groups_less_one[GROUP_BITS-1:0];
    assign last_direction = setup[47:32];
    assign step_codes = setup[63:48];
    assign seed = setup[95:64];
    assign direction_seed = setup[127:96];
    assign resync_blocks = setup[159:128];
    assign reconfig_cycles = setup[191:160];

    wire [6:0] unknown_options = options[7:1];
    wire [7:0] level_bits = options[15:8];
    wire [7:0] probes_byte = options[23:16];
    assign stepped = options[0];
    assign last_bit = level_bits[2:0] - 3'd1;
    assign probes = probes_byte[SIZE_BITS-1:0];
    assign watchdog_cycles = options[55:24];

    wire [31:0] groups = {24'd0, groups_less_one} + 32'd1;
    wire can_write = level_bits >= 1 && level_bits <= 8 && probes_byte <= size_less_one;
    assign fit = rule_byte >= 1 && rule_byte <= (can_write ? 5 : 4)
        && unknown_flags == 0 && unknown_options == 0
        && size_less_one >> SIZE_BITS == 0 && groups_less_one >> GROUP_BITS == 0
        && reconfig_cycles >= fewest_cycles;

    always @(posedge clk) begin
        if (take_setting) setup <= {data, setup[191:8]};
        if (take_option) options <= {data, options[55:8]};
        if (clear_options) options <= 56'd0;
        fewest_cycles <= SLOT_CYCLES
            + (has_knots ? groups * MAPPED_GROUP_CYCLES : groups * GROUP_CYCLES);
    end
endmodule
