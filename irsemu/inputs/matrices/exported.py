"""The files that `irsemu export` writes, which need nothing inferred."""

from dataclasses import replace

from irs_link.model import shown
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.options import AXES, Options, Use
from irsemu.inputs.matrices.readings import TIME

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


def export_options(file: ArrayFile, options: Options) -> Options:
    """Add an export's variables and axes to what was said of it."""
    if (version := file.scalar("version")) != EXPORT_VERSION:
        raise file.error(f"this irsemu reads version {EXPORT_VERSION}, not {shown(version)}")
    uses: dict[str, Use | None] = {}
    names = PLAIN_ARRAYS if "incident" in file.variables else FULL_ARRAYS
    for role, (name, axes) in zip(AXES, names.items(), strict=True):
        uses[role] = Use(name, (*axes, *TIME[::-1]) if file.is_matlab else (*TIME, *axes))
    return replace(options, uses=uses | options.uses, scale=options.scale or "gain")


def add_origin(file: ArrayFile, about: pb.ChannelModelDescription) -> None:
    """Add what an export was of."""
    about.scenario_json, seed = str(file.scalar("scenario_json")), file.scalar("seed")
    if (
        "channel_model" not in file.variables
        and isinstance(seed, int | float)
        and 0 <= seed < 2**32
    ):
        about.is_built_in, about.seed = True, int(seed)
