"""A file of matrices as a channel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from channel_node.sources.stored import Arrays, StoredChannel, lane_entries
from irs_link import limits
from irs_link.arrays import Array
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.choosing import chosen_reading, conjugated, in_words, likeness, question
from irsemu.inputs.matrices.exported import EXPORT_FORMAT, add_origin, export_options
from irsemu.inputs.matrices.options import AXES, Options
from irsemu.inputs.matrices.readings import Reading

_BLOCKS = 30
# Free space at 5 GHz has this gain over 1.5 m.
_MOST_PLAIN_GAIN = 1e-5
_SCALES = {
    "gain": "gains, with path loss in them",
    "noise_w": "divided by σ, with powers in W",
    "noise_mw": "divided by σ, with powers in mW",
    "snr": "divided by σ/√P, so that |h_eff|² is the SNR",
}


def load_matrices(options: Options, stated: Mapping[str, int]) -> StoredChannel:
    """Read a file. `stated` has the lengths of those axes that the scenario gives."""
    file = ArrayFile(options.path)
    if is_export := file.scalar("format") == EXPORT_FORMAT:
        options = export_options(file, options)
    reading = chosen_reading(file, options, stated)
    about = _sizes(file, reading)
    conj = conjugated(file, options, reading)
    arrays = _arrays(file, reading, conj, options.angle_deg or 0.0)
    about.least_deg, about.most_deg = arrays.ue_irs_deg.min(), arrays.ue_irs_deg.max()
    about.correlation, about.mean_gain = likeness(arrays.ue_irs, 1), _mean_gain(arrays)
    about.scale = _scale(file, options, about.mean_gain)
    if (blocks := _episode_blocks(file, options, reading)) is not None:
        about.episodes, about.blocks = about.blocks // blocks, blocks
    settled = replace(options, uses=reading.uses, conj=conj, scale=about.scale, blocks=blocks)
    about.sha256, about.reading = file.sha256(), str(settled)
    if is_export:
        add_origin(file, about)
    else:
        about.notes.extend(_notes(options, reading, about))
    return StoredChannel(about, arrays)


def _sizes(file: ArrayFile, reading: Reading) -> pb.ChannelModelDescription:
    """Begin a description, unless the file is too large."""
    file.check_room(reading.names.values())
    about = pb.ChannelModelDescription(
        name=str(file.path),
        episodes=reading.size("episode"),
        blocks=reading.size("block"),
        users=reading.size("user"),
        subbands=reading.size("subband"),
        antennas=reading.size("antenna"),
        atoms=reading.size("atom"),
        paths=reading.size("path"),
    )
    entries = lane_entries(about, "atom" in reading.axes("ue_irs_deg"))
    if entries > limits.MAX_LANE_ENTRIES:
        raise file.error(
            f"with {in_words(reading)}, one block needs an array of {entries} entries, past the "
            f"limit of {limits.MAX_LANE_ENTRIES}"
        )
    return about


def _scale(file: ArrayFile, options: Options, mean_gain: float) -> str:
    if not mean_gain:
        raise file.error("its links carry nothing")
    if options.scale is None and mean_gain > _MOST_PLAIN_GAIN:
        why = f"its mean power gain is {10 * np.log10(mean_gain):.0f} dB, which may not be"
        answers = ((meaning, replace(options, scale=scale)) for scale, meaning in _SCALES.items())
        raise question(file, f"{why} path loss alone. Say what its values are:", answers)
    return options.scale or "gain"


def _episode_blocks(file: ArrayFile, options: Options, reading: Reading) -> int | None:
    """Return into episodes of how many blocks a lone axis of blocks is cut, if there is one."""
    blocks = reading.size("block")
    if reading.size("episode") > 1 or blocks == 1:
        if options.blocks is not None:
            raise file.error("blocks= cuts a lone axis of blocks into episodes, and it has none")
        return None
    is_one_episode = any("episode" in (use.axes or ()) for use in options.uses.values() if use)
    return min(options.blocks or (blocks if is_one_episode else _BLOCKS), blocks)


def _arrays(file: ArrayFile, reading: Reading, conj: tuple[str, ...], angle_deg: float) -> Arrays:
    """Load the variables, as views with the axes of `Arrays`."""
    names = list(reading.names.values())
    if len(set(names)) < len(names):
        raise file.error("each link needs a variable of its own")
    loaded, arrays = file.load(names), {}
    for name in conj:
        np.conjugate(loaded[name], out=loaded[name])
    for role, wanted in AXES.items():
        if (use := reading.uses[role]) is None:
            continue
        lacking = tuple(axis for axis in wanted if axis not in reading.axes(role))
        values = loaded[use.name].squeeze()[(..., *[None] * len(lacking))]
        arrays[role] = values.transpose([*map((*reading.axes(role), *lacking).index, wanted)])
    direct_shape = 1, 1, *map(reading.size, ("user", "subband", "antenna")), 1
    arrays.setdefault("ue_bs", np.zeros(direct_shape))
    angles_deg = arrays.setdefault("ue_irs_deg", np.full((1,) * 5, angle_deg))
    if angles_deg.dtype.kind == "c" or abs(angles_deg).max() > 90:
        raise file.error("ue_irs_deg should be real, in degrees from −90 to 90")
    return Arrays(**arrays)


def _mean_gain(arrays: Arrays) -> float:
    """Return `mean_gain` of the description, from a few blocks."""

    def powers(values: Array) -> Array:
        """Return the mean over a sample of blocks, summed over the paths."""
        sample = values[:: -(-len(values) // 4), :: -(-values.shape[1] // 4)]
        blocks = [block for episode in sample for block in episode]
        return np.asarray(
            sum((abs(b).astype(float) ** 2).sum(axis=-1) for b in blocks) / len(blocks)
        )

    by_atom = powers(arrays.ue_irs).mean(axis=(0, 1))
    by_atom *= powers(arrays.irs_bs).mean(axis=(0, 2))
    return float(powers(arrays.ue_bs).mean() + by_atom.sum())


def _notes(options: Options, reading: Reading, about: pb.ChannelModelDescription) -> Iterator[str]:
    yield (
        f"{about.name} was read as {in_words(reading)}, with h_eff = ue_bs + irs_bs·Θ·ue_irs "
        f"({about.reading[1:].replace(':', ', ')}). The power, the noise, the bandwidth, the cell "
        "and the groups are the scenario's, and its geometry and fading have no effect"
    )
    if reading.uses["ue_bs"] is None and "ue_bs" not in options.uses:
        yield "no direct link was found in the file. If it has one, name it with :ue_bs="
    if reading.size("episode") == 1 < reading.size("block"):
        yield (
            f"the file's {reading.size('block')} blocks count as following one another in time, "
            f"with a correlation of {about.correlation:.2f}, and make episodes of {about.blocks}. "
            "If they are independent draws, name that axis episode, and each is then held still"
        )
    if about.scale != "gain":
        yield "the file is scaled by the noise, so the scenario's noise does not change the SNR"
