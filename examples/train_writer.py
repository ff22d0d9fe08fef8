"""Train a network to write the surface from three soundings: python train_writer.py [STEPS]"""

import sys

import torch

import irsemu

STEPS, SCENARIO = int(sys.argv[1]) if sys.argv[1:] else 4000, "off-specular"
PROBES = irsemu.schemes.Static(irsemu.load_scenario(SCENARIO)).initial_codes()  # [M, G]
torch.manual_seed(0)


class Learned(irsemu.Scheme):
    rule = "write"  # Codeword 0 is what it last wrote, and the other three stay as they are.
    net = torch.nn.Sequential(torch.nn.Linear(30, 256), torch.nn.SiLU(), torch.nn.Linear(256, 10))
    initial_codes, probe_count = lambda _: PROBES, lambda _: 0

    @classmethod
    def capacitance_pf(cls, h_eff):  # [episodes, 3, ...] -> [episodes, G]
        heard = torch.as_tensor(3e4 * h_eff).flatten(1)  # 3 soundings × 5 antennas, scaled to 1
        heard = heard * heard[:, :1].sgn().conj()  # The common phase tells nothing.
        share = cls.net(torch.view_as_real(heard).flatten(1).float()).sigmoid()
        return 0.4 * (2.7 / 0.4) ** share  # The cell's range of capacitances, on a log scale.

    def write(self, seen):
        wanted_pf = self.capacitance_pf(seen.h_eff[:, 1:]).detach().numpy()[:, None, :, None]
        return abs(wanted_pf - self.scenario.irs.capacitance_pf(self.level_codes())).argmin(axis=3)


probes_pf = irsemu.Scenario().irs.capacitance_pf(PROBES[None, 1:])
optimiser = torch.optim.Adam(Learned.net.parameters(), 3e-3)
for batch in irsemu.channels(SCENARIO, episodes=128 * STEPS, blocks=1, training=True, batch=128):
    optimiser.zero_grad()
    (-batch.rate_mbps(Learned.capacitance_pf(batch.h_eff(probes_pf))).mean()).backward()
    optimiser.step()
done = irsemu.compare(SCENARIO, schemes=[Learned, "static", "track-write", "plate"], sizes=[4])
for result in done.results:
    print(result.scheme, round(result.effective_rate_mbps, 1), result.minus(done.best("static")))
