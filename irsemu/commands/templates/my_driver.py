"""A driver for irsemu, which lets it set your own surface.

    irsemu conform irs --target my_driver.py:MyDriver
    irsemu run --irs my_driver.py:MyDriver --episodes 5

As it stands it only remembers what it is told. Put your hardware's commands in its place.
"""

import irsemu


class MyDriver(irsemu.Driver):
    # How long apply() and the settling after it take. The link is charged this.
    reconfig_us = 100.0
    # How many outputs there are.
    max_groups = 256
    # For switches, their number of states. A scenario with another cell is then refused.
    states = 0
    # What every output gets when a session ends, however it ends.
    safe_word = 0

    def __init__(self) -> None:
        """Open the hardware, such as with serial.Serial(...). This is redone after a failure."""
        self.outputs: list[int] = []

    def apply(self, words: list[int]) -> None:
        """Set one output for each group, and latch them. Raise an exception if that fails.

        They are states if the cell has states, DAC words with dac.bits, and else 0 to 65535.
        """
        self.outputs = words

    def read_back(self) -> list[int]:
        """Ask the hardware for its outputs, so that `irsemu conform` can check them.

        If it cannot tell, delete this method: an answer from memory proves nothing.
        """
        return self.outputs

    def close(self) -> None:
        """Release the hardware."""
