"""A file of matrices as a channel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from channel_node.sources.stored import Arrays, StoredChannel
from irs_link.arrays import Array
from irs_link.model import shown
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.choosing import chosen_reading, conjugated, in_words, likeness, question
from irsemu.inputs.matrices.options import AXES, Options, Use
from irsemu.inputs.matrices.readings import TIME, Reading

EXPORT_FORMAT, EXPORT_VERSION = "irsemu-channels", 1
# What `export` writes of each block, for one stream of plane waves and otherwise.
PLAIN_ARRAYS = {
    "direct": ("antenna",),
    "incident": ("atom", "path"),
    "incident_deg": ("path",),
    "reflected": ("antenna", "atom"),
}
FULL_ARRAYS = {
    "ue_bs": ("user", "subband", "antenna"),
    "ue_irs": ("user", "subband", "atom", "path"),
    "ue_irs_deg": ("user", "atom", "path"),
    "irs_bs": ("subband", "antenna", "atom"),
}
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
        options = _of_an_export(file, options)
    reading = chosen_reading(file, options, stated)
    conj = conjugated(file, options, reading)
    arrays = _arrays(file, reading, conj, options.angle_deg or 0.0)
    about = pb.ChannelModelDescription(
        name=str(options.path),
        sha256=file.sha256(),
        episodes=reading.size("episode"),
        blocks=reading.size("block"),
        users=reading.size("user"),
        subbands=reading.size("subband"),
        antennas=reading.size("antenna"),
        atoms=reading.size("atom"),
        paths=reading.size("path"),
        least_deg=arrays.ue_irs_deg.min(),
        most_deg=arrays.ue_irs_deg.max(),
        correlation=likeness(arrays.ue_irs, 1),
        mean_gain=_mean_gain(arrays),
        scale=options.scale or "gain",
        scenario_json=str(file.scalar("scenario_json")) if is_export else "",
    )
    if not about.mean_gain:
        raise file.error("its links carry nothing")
    if options.scale is None and about.mean_gain > _MOST_PLAIN_GAIN:
        why = f"its mean power gain is {10 * np.log10(about.mean_gain):.0f} dB, which may not be"
        answers = ((meaning, replace(options, scale=scale)) for scale, meaning in _SCALES.items())
        raise question(file, f"{why} path loss alone. Say what its values are:", answers)
    has_episodes = any("episode" in (use.axes or ()) for use in options.uses.values() if use)
    is_cut = about.episodes == 1 < about.blocks and not has_episodes
    blocks = None
    if about.episodes == 1 < about.blocks:
        blocks = min(options.blocks or (_BLOCKS if is_cut else about.blocks), about.blocks)
        about.episodes, about.blocks = about.blocks // blocks, blocks
    elif options.blocks is not None:
        raise file.error("blocks= cuts a lone axis of blocks into episodes, and it has none")
    settled = Options(options.path, reading.uses, options.angle_deg, conj, about.scale)
    about.reading = str(replace(settled, blocks=blocks))
    about.notes.extend([] if is_export else _notes(settled, reading, about, is_cut))
    return StoredChannel(about, arrays)


def _of_an_export(file: ArrayFile, options: Options) -> Options:
    if (version := file.scalar("version")) != EXPORT_VERSION:
        raise file.error(f"this irsemu reads version {EXPORT_VERSION}, not {shown(version)}")
    uses: dict[str, Use | None] = {}
    names = PLAIN_ARRAYS if "incident" in file.variables else FULL_ARRAYS
    for role, (name, axes) in zip(AXES, names.items(), strict=True):
        uses[role] = Use(name, (*axes, *TIME[::-1]) if file.is_matlab else (*TIME, *axes))
    return replace(options, uses=uses | options.uses, scale=options.scale or "gain")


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
        sample = values[:: -(-len(values) // 4), :: -(-values.shape[1] // 4)]
        return np.asarray((abs(sample).astype(float) ** 2).sum(axis=-1))

    by_atom = powers(arrays.ue_irs).mean(axis=(0, 1, 2, 3))
    by_atom *= powers(arrays.irs_bs).mean(axis=(0, 1, 2, 4))
    return float(powers(arrays.ue_bs).mean() + by_atom.sum())


def _notes(
    options: Options, reading: Reading, about: pb.ChannelModelDescription, is_cut: bool
) -> Iterator[str]:
    yield (
        f"{about.name} was read as {in_words(reading)}, with h_eff = ue_bs + irs_bs·Θ·ue_irs "
        f"({about.reading[1:].replace(':', ', ')}). The power, the noise, the cell and the groups "
        "are the scenario's, and its geometry and fading have no effect"
    )
    if is_cut:
        yield (
            f"the file's {reading.size('block')} blocks count as following one another in time, "
            f"with a correlation of {about.correlation:.2f}, and make episodes of {about.blocks}. "
            "If they are independent draws, name that axis episode, and each is then held still"
        )
    if options.scale != "gain":
        yield "the file is scaled by the noise, so the scenario's noise does not change the SNR"
