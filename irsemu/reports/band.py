"""A report's figure of the band: one block's frequency response."""

import numpy as np

from channel_node import genie
from channel_node.bounds import BOUNDS
from channel_node.sources.paths import Air
from irs_link.arrays import power
from irs_link.scenario.settings import Scenario
from irsemu.reports.charts import Chart
from irsemu.results import figures

_COLOURS = {"genie": "#0072B2", "plate": "#D55E00", "no-surface": "#666666"}


def across_band(scenario: Scenario, seed: int, air: Air) -> Chart:
    """Draw the references' SNR in each sub-band, for the first user of the first block."""
    offsets_mhz = 1000 * scenario.radio.subband_offsets_ghz
    axes = figures.new_axes("Offset from the carrier (MHz)", "SNR (dB)", (5.6, 3.0))
    rows: list[tuple[object, ...]] = [("scheme", "offset_mhz", "snr_db")]
    for name, colour in _COLOURS.items():
        if name == "genie" and not genie.fits_memory(scenario):
            continue
        h_eff = next(BOUNDS[name](air(scenario, seed, np.arange(1)), scenario))
        if (snr := power(h_eff[0, 0]) * scenario.radio.snr_per_gain).all():
            axes.plot(offsets_mhz, snr_db := 10 * np.log10(snr), ".-", color=colour, label=name)
            rows += [(name, *point) for point in zip(offsets_mhz, snr_db, strict=True)]
    whose = "User 0's SNR, with no interference," if scenario.ue.count > 1 else "The SNR"
    caption = (
        f"{whose} in each of the {len(offsets_mhz)} sub-bands, in the first block of episode 0. "
        "One configuration serves them all, and a rate is the mean of theirs."
    )
    return Chart("across-band", caption, figures.finish(axes, whole_x=False), rows)
