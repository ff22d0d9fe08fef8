"""Emulator of a radio link helped by an intelligent reflecting surface with limited feedback.

The names in `__all__` are the public API, described in docs/python.md. Everything else,
including the node packages, is internal.
"""

from bs_node.schemes.base import Observation, Scheme
from channel_node.sources.instrument import Instrument
from channel_node.sources.user_class import ChannelModel
from channel_node.view import Channel
from irs_link import __version__
from irs_link.errors import InputError, IrsemuError, RunError
from irs_link.rpc.network import Tls
from irs_link.scenario.settings import Scenario
from irs_node.driver import Driver
from irsemu import schemes
from irsemu.comparisons.comparing import compare
from irsemu.comparisons.record import Comparison
from irsemu.exchange.batches import ChannelBatch
from irsemu.exchange.channels import channels
from irsemu.exchange.loading import load
from irsemu.exchange.reflection import reflection
from irsemu.exchange.tracers import from_deepmimo, from_sionna
from irsemu.inputs.scenario import load_scenario
from irsemu.reports import figures, report
from irsemu.results.result import Result, load_result
from irsemu.runs.running import run
from irsemu.scoring.record import Score
from irsemu.scoring.scoring import score
from irsemu.studies.sweeping import Sweep, sweep
from irsemu.training.record import Training
from irsemu.training.train import train

__all__ = [
    "Channel",
    "ChannelBatch",
    "ChannelModel",
    "Comparison",
    "Driver",
    "InputError",
    "Instrument",
    "IrsemuError",
    "Observation",
    "Result",
    "RunError",
    "Scenario",
    "Scheme",
    "Score",
    "Sweep",
    "Tls",
    "Training",
    "__version__",
    "channels",
    "compare",
    "figures",
    "from_deepmimo",
    "from_sionna",
    "load",
    "load_result",
    "load_scenario",
    "reflection",
    "report",
    "run",
    "schemes",
    "score",
    "sweep",
    "train",
]
