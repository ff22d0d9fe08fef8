"""Mutual coupling between neighbouring atoms. coupling.toml shows what it costs each scheme."""

import numpy as np

import irsemu


class Coupled(irsemu.ChannelModel):
    reactance = 0.25  # Between neighbours in a row, over Z_0. It takes no power. Keep it below 0.3.

    def h_eff(self, channel, capacitance_pf):
        # With impedances over Z_0, solve (Z_load + 1 + Z_mutual)·currents = waves by iteration.
        admittance, waves = (1 - channel.gamma(capacitance_pf)) / 2, channel.ue_irs
        in_one_row = np.arange(1, waves.shape[2])[:, None] % self.scenario.irs.columns > 0
        mutual, currents = 1j * self.reactance * in_one_row, admittance * waves
        for _ in range(12):
            induced = np.zeros_like(currents)
            induced[..., 1:, :] = mutual * currents[..., :-1, :]
            induced[..., :-1, :] += mutual * currents[..., 1:, :]
            currents = admittance * (waves - induced)
        return channel.ue_bs + (channel.irs_bs @ (waves - 2 * currents)).sum(axis=-1)

    def plate(self, channel):  # A sheet of metal has no atoms to couple.
        return channel.ue_bs - (channel.irs_bs @ channel.ue_irs).sum(axis=-1)
