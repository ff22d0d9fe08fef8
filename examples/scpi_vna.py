"""A vector network analyser that reads S21 at the carrier, over SCPI. Adapt the commands."""

import os

import pyvisa

import irsemu


class Vna(irsemu.Instrument):
    def __init__(self) -> None:
        self.vna = pyvisa.ResourceManager().open_resource(
            os.environ["VNA_RESOURCE"], read_termination="\n", write_termination="\n", timeout=5000
        )

    def set_up(self, scenario: irsemu.Scenario) -> None:
        self.vna.write(":CALC1:PAR1:DEF S21;:SENS1:SWE:POIN 3;:INIT1:CONT OFF;:FORM:DATA ASC")
        self.vna.write(f":SENS1:FREQ:CENT {scenario.radio.carrier_ghz}E9;:SENS1:FREQ:SPAN 0")

    def gain(self) -> complex:
        self.vna.query(":INIT1:IMM;*OPC?")
        parts = self.vna.query_ascii_values(":CALC1:DATA:SDAT?")
        return complex(sum(parts[0::2]), sum(parts[1::2])) / (len(parts) // 2)

    def close(self) -> None:
        self.vna.close()
