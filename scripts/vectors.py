"""Print proto/vectors.json, from the conformance suite's plain-integer reference."""

import json
import random

from irs_link.v1 import link_pb2 as pb
from irsemu.conformance import reference as ref


def session(rng, **fields):
    packed = {name: ref.pack16(fields.get(name, [])) for name in ("initial_codes", "levels")}
    setup = pb.CodebookSetup(**fields | packed)
    episode = rng.getrandbits(32)
    lane, blocks = ref.Lane(setup, episode), []
    for block in range(6):
        sounded = lane.codes
        # Any pattern of bits, so some indices are out of range.
        bits = ref.encode(setup, [rng.randrange(2**width) for width in ref.widths(setup)])
        if block == 4 and bits:
            bits = "10"[int(bits[0])] + bits[1:]
        chosen, applied = lane.deliver(None if block == 2 else bits)
        frame = {"bits": bits, "payload_hex": ref.to_bytes(bits).hex(), "lost": block == 2}
        blocks.append({"codes": sounded, **frame, "chosen": chosen, "applied": applied})
    return {"setup": fields, "episode": episode, "blocks": blocks}


def vectors():
    rng, ones = random.Random(1), 2**32 - 1
    keys = [(0, 0, 0, 0), (ones,) * 4, (0x13198A2E, 0x03707344, 0x243F6A88, 0x85A308D3)]
    knots = [round(4095 * (1 - index / 256) ** 2) for index in range(257)]
    common = {"groups": 2, "seed": 7, "direction_seed": 8, "step_codes": 30000, "initial_codes": []}
    setups = [
        {"rule": "UPDATE_RULE_RVQ", "size": 1},
        {"rule": "UPDATE_RULE_RA", "size": 3},
        {"rule": "UPDATE_RULE_DIRECTION", "size": 3, "directions": 5},
        {"rule": "UPDATE_RULE_DIRECTION", "size": 2, "directions": 2048, "crc_bits": 8},
        {
            "rule": "UPDATE_RULE_RA",
            "size": 2,
            "resync_blocks": 2,
            "initial_codes": [0, 1, 2, 65535],
        },
        {"rule": "UPDATE_RULE_FIXED", "size": 5, "resync_blocks": 4},
        {"rule": "UPDATE_RULE_WRITE", "size": 1, "levels": [0, 65535], "probes": 0},
        {
            "rule": "UPDATE_RULE_WRITE",
            "size": 3,
            "levels": [9, 700, 30000, 5],
            "probes": 1,
            "crc_bits": 8,
        },
    ]
    codes = (0, 1, 255, 256, 12345, 65535)
    return {
        "threefry": [{"key": k[:2], "counter": k[2:], "output": ref.threefry(*k)} for k in keys],
        "crc": [{"bits": bits, "crc": ref.crc(bits)} for bits in ("0", "1", "10100000011")],
        "dac": [{"knots": knots, "codes": codes, "words": [ref.dac_word(c, knots) for c in codes]}],
        "sessions": [session(rng, **common | setup) for setup in setups],
    }


if __name__ == "__main__":
    lists = (
        f'"{name}": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n]"
        for name, rows in vectors().items()
    )
    print('{"format": "irsemu-vectors", "version": 1,\n' + ",\n".join(lists) + "}")
