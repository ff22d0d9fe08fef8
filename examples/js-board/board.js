// An IRS control board, written from proto/ and docs/protocol.md. B1, B2, ... are that page's requirements.
// Usage: npm ci && node board.js [HOST:PORT]     Port 0 takes a free one.
'use strict';
const path = require('node:path');
const grpc = require('@grpc/grpc-js');
const loader = require('@grpc/proto-loader');

const BOARD = {
  name: 'js-board', reconfigNs: 0, maxSessions: 4, maxLanes: 256, maxSize: 64, maxGroups: 256, maxDirections: 65536,
  maxLevelBits: 8,
};
const [RVQ, RA, DIRECTION, FIXED, WRITE] = [1, 2, 3, 4, 5];
const { INVALID_ARGUMENT, FAILED_PRECONDITION, RESOURCE_EXHAUSTED, INTERNAL } = grpc.status;

function refuse(status, text) {
  throw Object.assign(new Error(text), { status });
}

// x0 of Threefry-2x32 with 20 rounds.
const ROTATIONS = [13, 15, 26, 6, 17, 29, 16, 24];
function threefry(key0, key1, counter0, counter1) {
  const k = [key0 | 0, key1 | 0, key0 ^ key1 ^ 0x1bd11bda];
  let x0 = (counter0 + k[0]) | 0;
  let x1 = (counter1 + k[1]) | 0;
  for (let r = 0; r < 20; r++) {
    const n = ROTATIONS[r % 8];
    x0 = (x0 + x1) | 0;
    x1 = ((x1 << n) | (x1 >>> (32 - n))) ^ x0;
    if (r % 4 === 3) {
      const s = (r + 1) / 4;
      x0 = (x0 + k[s % 3]) | 0;
      x1 = (x1 + k[(s + 1) % 3] + s) | 0;
    }
  }
  return x0 >>> 0;
}
const word = (seed, episode, block, purpose, position) => threefry(seed, episode, block, purpose * 2 ** 24 + position);
// The product takes 49 bits, so a double holds it exactly.
const step = (w, delta) => Math.floor((w * (2 * delta + 1)) / 2 ** 32) - delta;
const saturate = (code) => Math.min(65535, Math.max(0, code));

const ceilLog2 = (n) => 32 - Math.clz32(n - 1);
const range = (length, f) => Array.from({ length }, (_, i) => f(i));
const unpack16 = (bytes) => range(bytes.length / 2, (i) => bytes.readUInt16LE(2 * i));
function pack(width, values) {
  const bytes = Buffer.alloc(width * values.length);
  values.forEach((value, i) => bytes.writeUIntLE(value, width * i, width));
  return bytes;
}

// The `width` bits from bit `at` of a frame, most significant first.
function field(frame, at, width) {
  let value = 0;
  for (let i = at; i < at + width; i++) value = 2 * value + ((frame[i >> 3] >> (7 - (i & 7))) & 1);
  return value;
}

function crc(frame, bits) {
  let r = 0xff;
  for (let i = 0; i < bits; i++) r = ((r << 1) & 0xff) ^ ((r >> 7) ^ field(frame, i, 1) ? 0x07 : 0);
  return r;
}

class Session {
  constructor({ codebook, lanes, reconfigNs, dacKnots }) {
    if (!codebook) refuse(INVALID_ARGUMENT, 'set-up: there is no codebook');
    const { rule, size: M, groups: G, stepCodes, crcBits, initialCodes } = codebook;
    const K = rule === DIRECTION ? codebook.directions : 1; // The other rules' k's thus have no bits.
    const need = (ok, text) => ok || refuse(INVALID_ARGUMENT, `set-up: ${text}`); // B21
    need([RVQ, RA, DIRECTION, FIXED, WRITE].includes(rule), 'the rule is unspecified or unknown');
    need(M > 0 && G > 0 && K > 0 && lanes > 0, 'M, G, K and lanes must be at least 1');
    need(stepCodes <= 65535, 'step_codes must be at most 65535');
    need(crcBits === 0 || crcBits === 8, 'crc_bits must be 0 or 8');
    need([0, 2 * M * G].includes(initialCodes.length), 'initial_codes must be empty or M*G codes');
    need([0, 2 * 257].includes(dacKnots.length), 'dac_knots must be empty or 257 words');
    const writes = rule === WRITE;
    const b = writes ? Math.log2(codebook.levels.length / 2) : 0;
    need(!writes || (Number.isInteger(b) && b >= 1), 'levels must be 2^b codes, with b at least 1'); // B37
    need(!writes || codebook.probes < M, 'probes must be below M');

    this.reconfigNs = Math.max(reconfigNs, BOARD.reconfigNs);
    const cap = (name, n, most) => n <= most || refuse(RESOURCE_EXHAUSTED, `limit: ${name} is ${n}, above ${most}`);
    cap('M', M, BOARD.maxSize); // B23
    cap('G', G, BOARD.maxGroups);
    cap('K', K, BOARD.maxDirections);
    cap('b', b, BOARD.maxLevelBits);
    cap('the sounding in ns', M * this.reconfigNs, 1e9);

    Object.assign(this, { codebook, M, G, K, initial: unpack16(initialCodes), knots: unpack16(dacKnots) });
    this.granted = Math.min(lanes, BOARD.maxLanes);
    Object.assign(this, { writes, b, levels: writes ? unpack16(codebook.levels) : [] });
    this.fieldBits = writes ? (1 + codebook.probes) * G * b : ceilLog2(M) + M * ceilLog2(K);
    this.bits = this.fieldBits && this.fieldBits + crcBits;
    this.books = null; // From the first start on, each lane's codebook as [M][G] codes.
  }

  start({ firstEpisode, lanes }) {
    if (lanes < 1 || lanes > this.granted) refuse(INVALID_ARGUMENT, `lanes: ${lanes} is not in 1 to ${this.granted}`);
    if (firstEpisode + lanes > 2 ** 32) refuse(INVALID_ARGUMENT, 'lanes: an episode is past 2^32 - 1');
    this.firstEpisode = firstEpisode;
    this.block = 0;
    this.books = range(lanes, (lane) => this.book(lane));
    return this.sounding();
  }

  deliver({ frames, lost }) {
    if (!frames) refuse(INVALID_ARGUMENT, 'malformed: the delivery has no frames');
    const { block, bits, payload } = frames;
    const lanes = this.books.length;
    const size = Math.ceil(this.bits / 8);
    if (block === this.block - 1) refuse(FAILED_PRECONDITION, `frame-repeated: block ${block} has had its frames`);
    if (block !== this.block) refuse(FAILED_PRECONDITION, `frame-block: got block ${block} in block ${this.block}`);
    if (bits !== this.bits || payload.length !== lanes * size || ![0, lanes].includes(lost.length)) {
      refuse(INVALID_ARGUMENT, `frame-length: expected ${lanes} frames of ${this.bits} bits, and as many flags or none`);
    }
    const arrived = range(lanes, (lane) => this.intact(lost[lane] ? null : payload.subarray(lane * size)));
    if (this.writes) return this.write(arrived);
    const orders = arrived.map((frame) => this.decode(frame));
    const applied = orders.flatMap(({ chosen }, lane) => this.books[lane][chosen]);
    const finalNs = pack(4, orders.map(({ chosen }) => (chosen === this.M - 1 ? 0 : this.reconfigNs)));
    this.block += 1;
    this.books = orders.map((order, lane) => this.book(lane, order));
    return { block, ...this.report(applied), finalNs, next: this.sounding() };
  }

  // The frame, or null if it was lost or fails its CRC (B27, B29).
  intact(frame) {
    const { fieldBits } = this;
    return frame && (this.bits === fieldBits || field(frame, fieldBits, 8) === crc(frame, fieldBits)) ? frame : null;
  }

  // A block under the write rule (B33 to B36).
  write(frames) {
    const { M, G, b, block, levels } = this;
    const lasts = this.books.map((book) => book[M - 1]);
    const codeword = (frame, i) => range(G, (g) => levels[field(frame, (i * G + g) * b, b)]);
    this.books = frames.map((frame, lane) => {
      const written = frame ? range(1 + this.codebook.probes, (i) => codeword(frame, i)) : [lasts[lane]];
      return [...written, ...this.books[lane].slice(written.length)];
    });
    const applied = this.books.map((book) => book[0]);
    const stays = applied.map((codes, lane) => codes.every((code, g) => code === lasts[lane][g]));
    const finalNs = pack(4, stays.map((same) => (same ? 0 : this.reconfigNs)));
    this.block += 1;
    return { block, ...this.report(applied.flat()), finalNs, next: this.sounding() };
  }

  // The codeword to apply, and each codeword's direction, or null where it is not steered (B27, B28).
  decode(frame) {
    const { M, K } = this;
    if (!frame) return { chosen: M - 1, ks: range(M, () => null) };
    const ks = range(M, (m) => field(frame, ceilLog2(M) + m * ceilLog2(K), ceilLog2(K)));
    return { chosen: Math.min(field(frame, 0, ceilLog2(M)), M - 1), ks: ks.map((k) => (k < K ? k : null)) };
  }

  // A lane's codebook in this block, from the last block's codebook and decoded frame.
  book(lane, { chosen, ks } = {}) {
    const { M, G, block } = this;
    const { rule, seed, directionSeed, stepCodes, resyncBlocks } = this.codebook;
    const each = (f) => range(M, (m) => range(G, (g) => f(m, g)));
    const draw = (purpose, m, g) => word(seed, this.firstEpisode + lane, block, purpose, m * G + g);
    const startsOver = block === 0 || (resyncBlocks > 0 && block % resyncBlocks === 0);
    if (startsOver && this.initial.length) return each((m, g) => this.initial[m * G + g]);
    if (startsOver || rule === RVQ) return each((m, g) => draw(1, m, g) >>> 16);
    const last = this.books[lane];
    if (rule === FIXED) return last;
    if (rule === RA) return each((m, g) => saturate(last[chosen][g] + step(draw(2, m, g), stepCodes)));
    const direction = (k, g) => (k === null ? 0 : step(word(directionSeed, 0, k, 3, g), stepCodes));
    return each((m, g) => saturate(last[m][g] + direction(ks[m], g)));
  }

  sounding() {
    const settledNs = pack(4, range(this.M, (m) => (m + (this.writes ? 0 : 1)) * this.reconfigNs));
    return { block: this.block, ...this.report(this.books.flat(2)), settledNs };
  }

  // Codes and their DAC words (B31). Real hardware would write the words to its DACs.
  report(codes) {
    const { knots } = this;
    const dac = (c) => (knots[c >> 8] * (256 - (c & 255)) + knots[(c >> 8) + 1] * (c & 255) + 128) >> 8;
    return { codes: pack(2, codes), words: pack(2, knots.length ? codes.map(dac) : []) };
  }
}

const calls = new Set();
function serve(call) {
  let session = null;
  function answer({ kind, setup, start, delivery }) { // B18
    if (!kind) refuse(INVALID_ARGUMENT, 'malformed: the request is empty');
    if (setup && !session) {
      session = new Session(setup);
      return { ready: { board: BOARD, lanes: session.granted, reconfigNs: session.reconfigNs } };
    }
    if (start && session) return { started: session.start(start) };
    if (delivery && session?.books) return { applied: session.deliver(delivery) };
    return refuse(FAILED_PRECONDITION, `message-order: ${kind} is not allowed now`);
  }
  function fail(code, details) {
    calls.delete(call);
    call.emit('error', { code, details }); // This is how grpc-js ends a stream with a status.
  }

  if (calls.size >= BOARD.maxSessions) return fail(RESOURCE_EXHAUSTED, 'session-limit: every session is in use');
  calls.add(call);
  call.on('cancelled', () => calls.delete(call));
  call.on('end', () => calls.delete(call) && call.end());
  call.on('data', (request) => {
    if (!calls.has(call)) return;
    try {
      if (!call.write(answer(request))) call.pause(); // Replies must not pile up for a client that is not reading.
    } catch (error) {
      fail(error.status ?? INTERNAL, error.message);
    }
  });
  call.on('drain', () => call.resume());
}

const options = { includeDirs: [path.join(__dirname, '../../proto')], defaults: true, oneofs: true };
const { BoardService } = grpc.loadPackageDefinition(loader.loadSync('irsemu/v1/board.proto', options)).irsemu.v1;
const address = process.argv[2] ?? '127.0.0.1:50051';
const server = new grpc.Server({ 'grpc.max_receive_message_length': 32 << 20 });
server.addService(BoardService.service, { Describe: (_, reply) => reply(null, BOARD), Session: serve });
server.bindAsync(address, grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) {
    console.error(`cannot listen on ${address}: ${error.message}`);
    process.exit(1);
  }
  console.log(`listening on ${address.replace(/:\d+$/, '')}:${port}`);
});
