"""The feedback link: what it accepts from the BS, and what it does to a frame on the way."""

import numpy as np

from irs_link.arrays import Array, Ints
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.frames import FrameLayout, check_block
from irs_link.protocol.threefry import Draws, Purpose, to_uniform
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2, link_pb2


class FeedbackLink:
    """Carries frames of one layout, each in `duration_ns`."""

    def __init__(self, scenario: Scenario, layout: FrameLayout, seed: int) -> None:
        self._settings = scenario.feedback
        self._layout = layout
        self._seed = seed
        self._padding = (1 << (-layout.bits % 8)) - 1
        self.duration_ns = scenario.feedback_ns(layout.bits)

    def start(self, episodes: Ints) -> None:
        """Begin a batch."""
        settings, seed = self._settings, self._seed
        self._flips = Draws(
            *(seed, Purpose.BIT_ERROR, episodes, self._layout.bits),
            lambda words: np.packbits(to_uniform(words[0]) < settings.bit_error_rate, axis=-1),
        )
        self._losses = Draws(
            *(seed, Purpose.FRAME_LOSS, episodes, 1),
            lambda words: to_uniform(words[0]) < settings.frame_loss_rate,
        )

    def accept(self, frames: link_pb2.Frames, block: int, lanes: int) -> Array:
        """Return the frames as u8 [lanes, bytes], or refuse them under the rule they break."""
        layout = self._layout
        check_block(frames.block, block)
        payload = layout.payload(frames, lanes)
        if self._padding and np.count_nonzero(padding := payload[:, -1] & self._padding):
            raise ProtocolError(
                Refusal.FRAME_PADDING,
                f"lane {padding.argmax()} has a bit set after the frame's {layout.bits} bits",
            )
        if layout.crc_bits and (fails := layout.crc_fails(payload)).any():
            raise ProtocolError(Refusal.FRAME_CRC, f"lane {fails.argmax()} has a wrong CRC")
        if layout.has_gaps:
            fields = np.column_stack(layout.fields(payload)[:2])
            for lane, field in np.argwhere(fields >= layout.counts)[:1]:
                name = f"k_{field - 1}" if field else "m*"
                raise ProtocolError(
                    Refusal.FRAME_INDEX,
                    f"lane {lane} has {name} = {fields[lane, field]}; "
                    f"it must be below {layout.counts[field]}",
                )
        return payload

    def accept_none(self, frames: link_pb2.Frames, block: int) -> None:
        """Refuse anything but an empty message for a held block."""
        check_block(frames.block, block)
        if frames.bits or frames.payload:
            raise ProtocolError(
                Refusal.FRAME_LENGTH,
                f"block {block} has no frame, since feedback.every_blocks is "
                f"{self._settings.every_blocks}",
            )

    def carry(self, payload: Array, block: int, dropped: bool) -> board_pb2.BoardRequest:
        """Return what reaches the board in its `block`. `dropped` loses every lane's frame."""
        settings, bits = self._settings, self._layout.bits
        request = board_pb2.BoardRequest()
        if settings.bit_error_rate and bits:
            payload = payload ^ self._flips.at(block)
        if dropped or settings.frame_loss_rate:
            lost = self._losses.at(block)[:, 0] | dropped
            payload = payload * ~lost[:, None]
            request.delivery.lost = lost.tobytes()
        frames = request.delivery.frames
        frames.block, frames.bits, frames.payload = block, bits, payload.tobytes()
        return request
