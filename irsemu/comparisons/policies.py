"""Which policy each learned scheme of a comparison gets: a given one, the shipped one, or a fit."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from bs_node.fitting.site import FitSettings
from bs_node.policy import FREE_OF_A_FIT, Policy, shipped_path
from bs_node.schemes.site_model import FIXED_BY_MODEL
from channel_node.sources.own import OwnChannel
from irs_link.errors import InputError, Unfit
from irs_link.scenario.settings import Scenario
from irsemu.comparisons.record import Request
from irsemu.runs.schemes import SchemeFactory, load_policy

_MOST_TRACKED_FEATURES = 600
_KIND_OF_LINK = (
    "irs.cell",
    "bs.assumed_cell",
    "ue.count",
    "radio.subbands",
    "channel.model",
    "irs.panels",
)


def given_policies(
    paths: Sequence[str], factories: Sequence[SchemeFactory]
) -> dict[SchemeFactory, Policy]:
    """Give each policy to the schemes of its kind. A tracker's also serves `static`."""
    by_kind: dict[str | None, Policy] = {}
    for path in paths:
        policy = load_policy(Path(path))
        if by_kind.setdefault(policy.info.kind, policy) is not policy:
            raise InputError(f"--policy {path}: it is the second {policy.info.kind} policy")
    serving = dict(by_kind)
    if "track" in by_kind:
        serving.setdefault("static", by_kind["track"])
    given = {
        factory: serving[factory.policy_kind]
        for factory in factories
        if factory.policy_kind in serving and factory.policy is None
    }
    for policy in by_kind.values():
        if not any(policy is used for used in given.values()):
            raise InputError(
                f"--policy {policy.source}: no scheme here takes a {policy.info.kind} policy"
            )
    return given


def needs_fit(request: Request) -> bool:
    """Say whether the shipped fit is of another kind of link, or lacks an M."""
    shipped = load_policy(shipped_path("track", request.scenario))
    other = set(shipped.differences(request.scenario)) & {*FIXED_BY_MODEL, *_KIND_OF_LINK}
    return bool(other) or f"codebook{max(request.sizes)}" not in shipped.tensors


def needs_training(request: Request) -> bool:
    """Say whether the shipped DPIC is of another link. It learns the site, so that counts too."""
    differences = load_policy(shipped_path("mdpic", request.scenario)).differences(request.scenario)
    return any(key not in FREE_OF_A_FIT for key in differences)


def check_quick(factory: SchemeFactory, scenario: Scenario, advice: str = "") -> None:
    """Raise Unfit for a scheme that would take most of a comparison's time, unasked."""
    if factory.learned_as != "track":
        return
    scenario.need_one_stream("track")
    if FitSettings().width(scenario) > _MOST_TRACKED_FEATURES:
        raise Unfit(
            f"its search costs the square of the {scenario.irs.groups} groups, which would take "
            f"very long{advice}"
        )


def size_to_fit(sizes: Sequence[int]) -> int:
    """Return an M whose fit has a codebook for every size."""
    return max(sizes) if max(sizes) > FitSettings().largest_size else min(sizes)


def how_to_train(
    request: Request, factory: SchemeFactory, size: int, own: OwnChannel | None
) -> str:
    scheme = "mdpic" if factory.policy_kind == "dpic" else "track-write"
    words = ["irsemu", "train", *request.scenario_words]
    if scheme != "mdpic" and size > FitSettings().largest_size:
        words += ["--set", f"codebook.size={size}"]
    if own is not None:
        words += ["--channel-model", own.source]
    words += ["--scheme", scheme, "--out", f"my-{scheme}"]
    quickly = ". Or add --train, which takes about a minute" if scheme == "mdpic" else ""
    return f"Train it with `{shlex.join(words)}`, and add --policy my-{scheme}{quickly}"
