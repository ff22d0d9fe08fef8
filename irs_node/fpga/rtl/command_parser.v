// Carries out the host's commands (docs/fpga.md), and holds the session's settings.
// A packet with the sequence number of the one before is a repeat: it is not carried out again,
// and the stored reply is sent once more.
`default_nettype none

module command_parser #(
    parameter        SIZE_BITS           = 5,
    parameter        GROUP_BITS          = 4,
    parameter [31:0] CLOCK_HZ            = 12_000_000,
    parameter [31:0] MIN_RECONFIG_CYCLES = 1000
) (
    input  wire                  clk,
    input  wire                  rst,
    // The packet
    input  wire                  held,
    output wire                  free,
    input  wire [           7:0] length,
    output reg  [           7:0] packet_address,
    input  wire [           7:0] packet_data,
    // The reply
    output wire                  clear,
    output wire                  append,
    output reg  [           7:0] append_data,
    output wire                  send,
    input  wire                  sent,
    // The tables
    output wire                  write_initial,
    output wire                  write_knot,
    output reg  [          15:0] table_address,
    output wire [          15:0] table_data,
    // The settings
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
    output wire [          31:0] reconfig_cycles,
    // The block, and its steps. Each is started by a pulse, and `step_done` ends it.
    output reg  [          31:0] episode,
    output reg  [          31:0] block,
    output wire                  start_over,
    output reg                   lost,
    output wire                  decoding,
    output wire                  updating,
    output wire                  decode,
    output wire                  apply,
    output wire                  update,
    output wire                  sound,
    input  wire                  step_done
);
    localparam [7:0] HELLO = 1, INITIAL = 2, KNOTS = 3, SETUP = 4, START = 5, FRAME = 6;
    localparam [7:0] OK = 0, BAD_COMMAND = 1, NO_SESSION = 2, BAD_SETTINGS = 3;
    localparam [7:0] VERSION = 1, MAX_SIZE = 1 << SIZE_BITS, MAX_GROUPS = 1 << GROUP_BITS;
    localparam [3:0] IDLE = 0, FETCH = 1, TAKE = 2, CHECK = 3, HEADER = 4, DECODE = 5, APPLY = 6,
                     UPDATE = 7, SOUND = 8, SEND = 9, SENDING = 10;

    reg [3:0] state, header_index;
    reg [7:0] number, last_number, command, status, previous_byte;
    reg [191:0] settings;
    reg [31:0] since_start_over;
    reg has_answered, is_set_up, is_started, waiting;

    // SETUP's 24 bytes, little-endian.
    wire [ 7:0] rule_byte = settings[7:0];
    wire [ 4:0] unknown_flags = settings[15:11];
    wire [ 7:0] size_less_one = settings[23:16];
    wire [ 7:0] groups_less_one = settings[31:24];
    wire [31:0] resync_blocks = settings[159:128];
    assign rule = rule_byte[2:0];
    assign {has_crc, has_knots, has_initial} = settings[10:8];
    assign last_codeword = size_less_one[SIZE_BITS-1:0];
    assign last_group = groups_less_one[GROUP_BITS-1:0];
    assign last_direction = settings[47:32];
    assign step_codes = settings[63:48];
    assign seed = settings[95:64];
    assign direction_seed = settings[127:96];
    assign reconfig_cycles = settings[191:160];

    wire settings_fit = rule_byte >= 1 && rule_byte <= 4 && unknown_flags == 0
        && size_less_one < MAX_SIZE && groups_less_one < MAX_GROUPS
        && reconfig_cycles >= MIN_RECONFIG_CYCLES;
    wire is_repeat = has_answered && number == last_number && command != HELLO;
    wire [103:0] header = {
        MIN_RECONFIG_CYCLES, CLOCK_HZ, MAX_GROUPS, MAX_SIZE, VERSION, status, number
    };
    wire takes_argument = state == TAKE && packet_address >= 2 && !is_repeat;
    wire takes_word = takes_argument && packet_address >= 4 && packet_address[0];

    assign write_initial = takes_word && command == INITIAL;
    assign write_knot = takes_word && command == KNOTS;
    assign table_data = {packet_data, previous_byte};
    assign clear = state == CHECK && !is_repeat;
    assign append = state == HEADER;
    assign send = state == SEND;
    assign free = state == SENDING && sent;
    assign start_over = since_start_over == 0;
    assign decoding = state == DECODE;
    assign updating = state == UPDATE;
    assign decode = decoding && !waiting;
    assign apply = state == APPLY && !waiting;
    assign update = updating && !waiting;
    assign sound = state == SOUND && !waiting;

    always @* append_data = header[8*header_index+:8];

    always @(posedge clk) begin
        if (decode || apply || update || sound) waiting <= 1'b1;
        if (step_done) waiting <= 1'b0;

        if (takes_argument) begin
            previous_byte <= packet_data;
            if (command == SETUP) settings <= {packet_data, settings[191:8]};
            if (command == START) episode <= {packet_data, episode[31:8]};
            if (packet_address == 2) lost <= packet_data != 0;
            if (packet_address == 3) table_address <= table_data;
            if (takes_word) table_address <= table_address + 16'd1;
        end

        case (state)
            IDLE: begin
                packet_address <= 8'd0;
                if (held) state <= FETCH;
            end
            FETCH: state <= packet_address == length ? CHECK : TAKE;
            TAKE: begin
                if (packet_address == 0) number <= packet_data;
                if (packet_address == 1) command <= packet_data;
                packet_address <= packet_address + 8'd1;
                state <= FETCH;
            end
            CHECK:
            if (is_repeat) begin
                state <= SEND;
            end else begin
                has_answered <= 1'b1;
                last_number  <= number;
                header_index <= 4'd0;
                status       <= OK;
                state        <= HEADER;
                case (command)
                    HELLO: {is_set_up, is_started} <= 2'b00;
                    INITIAL, KNOTS: ;
                    SETUP: begin
                        {is_set_up, is_started} <= {length == 26 && settings_fit, 1'b0};
                        if (length != 26 || !settings_fit) status <= BAD_SETTINGS;
                    end
                    START: begin
                        is_started       <= is_set_up && length == 6;
                        block            <= 32'd0;
                        since_start_over <= 32'd0;
                        status <= !is_set_up ? NO_SESSION : length == 6 ? OK : BAD_COMMAND;
                    end
                    FRAME: status <= !is_started ? NO_SESSION : length >= 3 ? OK : BAD_COMMAND;
                    default: status <= BAD_COMMAND;
                endcase
            end
            HEADER: begin
                header_index <= header_index + 4'd1;
                if (header_index == (command == HELLO ? 12 : 1)) begin
                    if (status == OK && command == START) state <= UPDATE;
                    else if (status == OK && command == FRAME) state <= DECODE;
                    else state <= SEND;
                end
            end
            DECODE: if (step_done) state <= APPLY;
            APPLY:
            if (step_done) begin
                block <= block + 32'd1;
                since_start_over <= since_start_over + 32'd1 == resync_blocks
                    ? 32'd0 : since_start_over + 32'd1;
                state <= UPDATE;
            end
            UPDATE: if (step_done) state <= SOUND;
            SOUND: if (step_done) state <= SEND;
            SEND: state <= SENDING;
            default: if (sent) state <= IDLE;
        endcase

        if (rst) begin
            state <= IDLE;
            {has_answered, is_set_up, is_started, waiting} <= 4'b0000;
        end
    end
endmodule
