"""A frame cut into named fields, for people to read."""

from collections.abc import Sequence

from irs_link.protocol.frames import index_bits

# With more levels than this, a written codeword is one field.
_MOST_LEVELS = 64


def named_fields(
    bits: int,
    size: int,
    chosen: int,
    directions: Sequence[int],
    direction_bits: int,
    levels: Sequence[Sequence[int]] | None = None,
    level_bits: int = 0,
) -> list[tuple[str, int]]:
    """Return the name and width of each field of a frame of `bits`, for M = `size`."""
    if levels is None:
        fields = [(f"m* = {chosen}", index_bits(size))]
        fields += [(f"k{m} = {k}", direction_bits) for m, k in enumerate(directions)]
    else:
        words = {f"q{number}" if number else "data": word for number, word in enumerate(levels)}
        fields = [(name, len(word) * level_bits) for name, word in words.items()]
        if sum(map(len, levels)) <= _MOST_LEVELS:
            fields = [
                (f"{name}[{group}] = {level}", level_bits)
                for name, word in words.items()
                for group, level in enumerate(word)
            ]
    fields.append(("CRC", bits - sum(width for _, width in fields)))
    return [field for field in fields if field[1]]


def bit_text(payload: bytes) -> str:
    return "".join(f"{byte:08b}" for byte in payload)
