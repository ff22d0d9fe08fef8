"""Gymnasium environments on the real node cores, and their agents as schemes.

Importing this registers "irsemu/Dpic-v0" and "irsemu/Write-v0", each with a vector form.
"""

from irs_link.errors import missing_extra

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(str(missing_extra(error, "gym")), name=error.name) from None

from irsemu.gym.dpic import AgentScheme, DpicEnv, DpicVectorEnv
from irsemu.gym.write import WriteAgentScheme, WriteEnv, WriteVectorEnv

__all__ = [
    "AgentScheme",
    "DpicEnv",
    "DpicVectorEnv",
    "WriteAgentScheme",
    "WriteEnv",
    "WriteVectorEnv",
]

for _name in ("Dpic", "Write"):
    gymnasium.register(
        f"irsemu/{_name}-v0",
        f"irsemu.gym:{_name}Env",
        vector_entry_point=f"irsemu.gym:{_name}VectorEnv",
    )
