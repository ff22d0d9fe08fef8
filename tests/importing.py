from irs_link.scenario.dac import Varactor
from irsemu.inputs.columns import Choices
from irsemu.inputs.importing import Importer


def import_cell(sources, carrier_ghz=5.195, trace=None, columns=None, where=None, **options):
    choices = Choices(columns or {}, where or {}, trace)
    return Importer(carrier_ghz, Varactor(), choices, **options).cell(sources)
