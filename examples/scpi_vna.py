"""A network analyser that reads S21 in each sub-band, over SCPI. docs/bench.md says which."""

import os

import numpy as np
import pyvisa

import irsemu


class Vna(irsemu.Instrument):
    def __init__(self) -> None:
        self.vna = pyvisa.ResourceManager().open_resource(
            os.environ["VNA_RESOURCE"], read_termination="\n", write_termination="\n", timeout=5000
        )

    def do(self, commands: str) -> None:
        """Wait for the commands to end. One that fails shows only in the error queue."""
        self.vna.query(f"{commands};*OPC?")
        if int((error := self.vna.query(":SYST:ERR?")).split(",")[0]):
            raise OSError(f"the VNA reports {error}")

    def set_up(self, scenario: irsemu.Scenario) -> None:
        # One sub-band is the mean of three points at the carrier.
        self.count, span_hz = scenario.radio.subbands, 1e9 * np.ptp(scenario.radio.subband_ghz)
        points = self.count if self.count > 1 else 3
        self.do(f"*CLS;:CALC1:PAR1:DEF S21;:SENS1:SWE:POIN {points};:FORM:DATA ASC")
        self.do(f":SENS1:FREQ:CENT {scenario.radio.carrier_ghz}E9;:SENS1:FREQ:SPAN {span_hz:.0f}")
        self.do(":TRIG:SOUR BUS;:INIT1:CONT ON")

    def gain(self) -> np.ndarray:
        # After :INIT, *OPC? may answer before the sweep has ended, and the trace is then stale.
        self.do(":TRIG:SING")
        parts = self.vna.query_ascii_values(":CALC1:DATA:SDAT?")
        return np.array(parts).view(complex).reshape(self.count, -1).mean(axis=1)

    def close(self) -> None:
        with self.vna:
            self.vna.write(":TRIG:SOUR INT")
