"""Every hyperparameter of DPIC's training, in one record that is saved with the policy."""

from pydantic import Field

from irs_link import limits
from irs_link.model import Model


class Recipe(Model):
    """Defaults are the paper's, or ours where it gives none (rates, discount and τ)."""

    name: str = "paper"
    agents: int = Field(8, ge=1, le=64)
    episodes: int = Field(1000, ge=1, le=1 << 30)
    blocks: int = Field(500, ge=1, le=10**6)
    # Episodes that run side by side. Each block of such a round makes `updates` of each agent.
    lanes: int = Field(1, ge=1, le=limits.MAX_LANES)
    updates: int = Field(1, ge=1, le=1000)
    batch: int = 32
    buffer: int = 500_000
    # A large surface's transitions are long, so fewer of them may be kept.
    most_buffer_mb: int | None = None
    hidden: tuple[int, int] = Field((400, 300), strict=False)
    actor_rate: float = 3e-4
    critic_rate: float = 3e-3
    discount: float = 0.9
    target_rate: float = 0.005
    clip_penalty: float = 1.0
    # The exploration noise's variance starts at (C_max − C_min)/5 in units of 0.1 pF, shrinks by
    # `noise_decay` each round, and stops at `noise_floor` of where it started.
    noise_decay: float = 0.99
    noise_floor: float = 1 / 300
    # Whether the networks see capacitances and actions scaled to ±1, not in pF and 0.1 pF.
    unit_scale: bool = False
    # Whether the critic learns from the direction that was sent, not from the actor's wish.
    learn_from_direction: bool = False
    # Whether h_eff's common phase is taken out of the state.
    without_phase: bool = False
    # Validation runs every so many rounds, at M = `agents`, and the best policy is kept.
    validate_rounds: int = 10
    validation_episodes: int = 256
    validation_blocks: int = 30
    # Some agents learn better than others, and a small M uses only the first few. This lists
    # them best first, by their own codeword's rate in validation.
    rank_agents: bool = False

    @property
    def rounds(self) -> int:
        return -(-self.episodes // self.lanes)


RECIPES = {
    "paper": Recipe(),
    "quick": Recipe(
        name="quick",
        episodes=9600,
        blocks=50,
        lanes=32,
        batch=128,
        critic_rate=1e-3,
        noise_decay=0.985,
        unit_scale=True,
        learn_from_direction=True,
        rank_agents=True,
    ),
}
# For judging the paper: ranking would make SDPIC the best of eight agents.
RECIPES["unranked"] = RECIPES["quick"].model_copy(update={"name": "unranked", "rank_agents": False})
# Its sizes were chosen in `paper` and `off-specular` on seed 500, which no reported figure uses.
RECIPES["minute"] = RECIPES["quick"].model_copy(
    update={
        "name": "minute",
        "agents": 2,
        "hidden": (128, 96),
        "episodes": 3072,
        "lanes": 64,
        "updates": 4,
        "most_buffer_mb": 400,
        "actor_rate": 6e-4,
        "critic_rate": 2e-3,
        "discount": 0.7,
        "target_rate": 0.01,
        "noise_decay": 0.91,
        "without_phase": True,
    }
)
