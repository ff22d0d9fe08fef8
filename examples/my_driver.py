"""A driver for a surface whose hardware only sets voltages.

    irsemu conform irs --target examples/my_driver.py:SpiDacs
    irsemu run --irs examples/my_driver.py:SpiDacs --episodes 20 --set dac.bits=12

This one writes its DAC messages to the file or device in DAC_DEVICE, and by default discards them.
"""

import os
import struct

import irsemu

LATCH = b"\xff\x00\x00"


class SpiDacs(irsemu.Driver):
    reconfig_us = 150.0
    max_groups = 16
    safe_word = 0

    def __init__(self) -> None:
        self.bus = os.open(os.environ.get("DAC_DEVICE", os.devnull), os.O_WRONLY)

    def apply(self, words: list[int]) -> None:
        for channel, word in enumerate(words):
            os.write(self.bus, struct.pack(">BH", channel, word))
        os.write(self.bus, LATCH)

    def close(self) -> None:
        os.close(self.bus)
