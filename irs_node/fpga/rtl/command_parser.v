// Carries out the host's commands (docs/fpga.md), and orders the steps of a block.
// A packet with the sequence number of the one before is a repeat: it is not carried out again,
// and the stored reply is sent once more.
// The surface is put to rest after a reset, at HELLO, and when the host has been silent too long.
`default_nettype none

module command_parser #(
    parameter         SIZE_BITS   = 5,
    parameter         LENGTH_BITS = 14,
    parameter [ 87:0] GREETING    = 0,  // HELLO's reply
    parameter [159:0] FEATURES    = 0   // and that of FEATURES
) (
    input  wire                   clk,
    input  wire                   rst,
    // The packet
    input  wire                   held,
    output wire                   free,
    input  wire [LENGTH_BITS-1:0] length,
    output reg  [LENGTH_BITS-1:0] packet_address,
    input  wire [            7:0] packet_data,
    // The reply
    output wire                   clear,
    output wire                   append,
    output wire [            7:0] append_data,
    output wire                   send,
    input  wire                   sent,
    // The tables
    output wire                   write_initial,
    output wire                   write_knot,
    output wire                   write_level,
    output reg  [           15:0] table_address,
    output wire [           15:0] table_data,
    // The settings
    output wire                   clear_options,
    output wire                   take_option,
    output wire                   take_setting,
    input  wire                   settings_fit,
    input  wire                   writes,
    input  wire                   stepped,
    input  wire [  SIZE_BITS-1:0] last_codeword,
    input  wire [           31:0] resync_blocks,
    input  wire [           31:0] watchdog_cycles,
    // The block
    output reg  [           31:0] episode,
    output reg  [           31:0] block,
    output wire                   start_over,
    output wire                   lost,
    output wire [  SIZE_BITS-1:0] asked_codeword,
    output wire                   starting,
    output wire                   stepping,
    output reg                    just_reset,
    // Its steps. Each is started by a pulse, and `step_done` ends it.
    output wire                   decoding,
    output wire                   applying,
    output wire                   updating,
    output wire                   resting,
    output wire                   decode,
    output wire                   apply,
    output wire                   update,
    output wire                   sound,
    output wire                   rest,
    input  wire                   step_done
);
    localparam [7:0] HELLO = 1, INITIAL = 2, KNOTS = 3, SETUP = 4, START = 5, FRAME = 6,
                     ASK_FEATURES = 7, LEVELS = 8, OPTIONS = 9, STEP = 10;
    localparam [7:0] OK = 0, BAD_COMMAND = 1, NO_SESSION = 2, BAD_SETTINGS = 3;
    localparam [3:0] IDLE = 0, FETCH = 1, TAKE = 2, CHECK = 3, HEADER = 4, DECODE = 5, APPLY = 6,
                     UPDATE = 7, SOUND = 8, SEND = 9, SENDING = 10, REST = 11, REST_AND_SEND = 12;

    reg [3:0] state;
    reg [4:0] header_index;
    reg [7:0] number, last_number, command, status, previous_byte, first_argument;
    reg [31:0] since_start_over, silence;
    reg has_answered, is_set_up, is_started, waiting;

    wire is_repeat = has_answered && number == last_number && command != HELLO;
    wire [175:0] header = {command == HELLO ? {72'd0, GREETING} : FEATURES, status, number};
    wire [4:0] last_index = command == HELLO ? 12 : command == ASK_FEATURES ? 21 : 1;
    wire takes_argument = state == TAKE && packet_address >= 2 && !is_repeat;
    wire takes_word = takes_argument && packet_address >= 4 && packet_address[0];
    wire can_step = stepped && length == 3 && first_argument >> SIZE_BITS == 0
        && asked_codeword <= last_codeword;
    wire is_deserted = is_set_up && watchdog_cycles != 0 && silence == watchdog_cycles;

    assign write_initial = takes_word && command == INITIAL;
    assign write_knot = takes_word && command == KNOTS;
    assign write_level = takes_word && command == LEVELS;
    assign table_data = {packet_data, previous_byte};
    assign clear_options = rst || (state == CHECK && command == HELLO);
    assign take_option = takes_argument && command == OPTIONS && length == 9 && !is_set_up;
    assign take_setting = takes_argument && command == SETUP;
    assign clear = state == CHECK && !is_repeat;
    assign append = state == HEADER;
    assign append_data = header[8*header_index+:8];
    assign send = state == SEND;
    assign free = state == SENDING && sent;
    assign start_over = since_start_over == 0;
    assign lost = first_argument != 0;
    assign asked_codeword = first_argument[SIZE_BITS-1:0];
    assign starting = command == START;
    assign stepping = command == STEP;
    assign decoding = state == DECODE;
    assign applying = state == APPLY;
    assign updating = state == UPDATE;
    assign resting = state == REST || state == REST_AND_SEND;
    assign decode = decoding && !waiting;
    assign apply = applying && !waiting;
    assign update = updating && !waiting;
    assign sound = state == SOUND && !waiting;
    assign rest = resting && !waiting;

    always @(posedge clk) begin
        if (decode || apply || update || sound || rest) waiting <= 1'b1;
        if (step_done) waiting <= 1'b0;
        silence <= state == IDLE ? silence + 32'd1 : 32'd0;

        if (takes_argument) begin
            previous_byte <= packet_data;
            if (command == START) episode <= {packet_data, episode[31:8]};
            if (packet_address == 2) first_argument <= packet_data;
            if (packet_address == 3) table_address <= table_data;
            if (takes_word) table_address <= table_address + 16'd1;
        end

        case (state)
            IDLE: begin
                packet_address <= 0;
                if (held) begin
                    state <= FETCH;
                end else if (is_deserted) begin
                    {is_set_up, is_started} <= 2'b00;
                    state <= REST;
                end
            end
            FETCH: state <= packet_address == length ? CHECK : TAKE;
            TAKE: begin
                if (packet_address == 0) number <= packet_data;
                if (packet_address == 1) command <= packet_data;
                packet_address <= packet_address + 1'b1;
                state <= FETCH;
            end
            CHECK:
            if (is_repeat) begin
                state <= SEND;
            end else begin
                has_answered <= 1'b1;
                last_number  <= number;
                header_index <= 5'd0;
                status       <= OK;
                state        <= HEADER;
                case (command)
                    HELLO, INITIAL, KNOTS, ASK_FEATURES, LEVELS: ;
                    OPTIONS: if (length != 9 || is_set_up) status <= BAD_COMMAND;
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
                    STEP: status <= !is_started ? NO_SESSION : can_step ? OK : BAD_COMMAND;
                    default: status <= BAD_COMMAND;
                endcase
            end
            HEADER: begin
                header_index <= header_index + 5'd1;
                if (header_index == last_index) begin
                    state <= SEND;
                    if (status == OK) begin
                        case (command)
                            HELLO: begin
                                {is_set_up, is_started} <= 2'b00;
                                if (is_set_up) state <= REST_AND_SEND;
                            end
                            SETUP:   if (stepped) state <= REST_AND_SEND;
                            START:   state <= UPDATE;
                            FRAME:   state <= DECODE;
                            STEP:    state <= APPLY;
                            default: ;
                        endcase
                    end
                end
            end
            DECODE: if (step_done) state <= APPLY;
            APPLY:
            if (step_done && stepping) begin
                state <= SEND;
            end else if (step_done) begin
                block <= block + 32'd1;
                since_start_over <= since_start_over + 32'd1 == resync_blocks
                    ? 32'd0 : since_start_over + 32'd1;
                // A frame of the write rule has made the next codebook already.
                state <= writes ? SOUND : UPDATE;
            end
            UPDATE: if (step_done) state <= SOUND;
            SOUND, REST_AND_SEND: if (step_done) state <= SEND;
            REST: if (step_done) {state, just_reset} <= {IDLE, 1'b0};
            SEND: state <= SENDING;
            default: if (sent) state <= IDLE;
        endcase

        if (rst) begin
            {state, just_reset} <= {REST, 1'b1};
            {has_answered, is_set_up, is_started, waiting} <= 4'b0000;
        end
    end
endmodule
