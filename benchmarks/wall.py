"""Whether MDPIC at M = 8 holds 5 ms blocks in real time, through three processes."""

import irsemu

if __name__ == "__main__":
    result = irsemu.run(scheme="mdpic", size=8, clock="wall", episodes=1, blocks=10_000)
    print(f"missed {result.missed_blocks} of {result.blocks} blocks")
    print(f"real time over emulated time: {result.wall_s / (result.blocks * 0.005):.3f}")
    print(f"blocks with the mirror off the board: {result.drifted_blocks}")
    for name, spread in result.timing.items():
        print(name, spread)
