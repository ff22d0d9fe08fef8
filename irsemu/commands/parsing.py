"""What every command adds to Typer's parsing."""

import logging
import os
import re
import shlex
from collections import Counter
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, NamedTuple, TypeVar, cast

from typer.core import TyperCommand, TyperGroup

from irs_link.errors import InputError

T = TypeVar("T")
_OFTEN_LISTED = ("--scheme", "-M", "-N", "--task")
_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")


def _switches_bare(parameters: list[Any]) -> list[Any]:
    """Keep the help from showing a type beside a switch, which takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _switches_bare(super().get_params(ctx))


class Command(TyperCommand):
    """An option that takes one value does not drop another in silence, and none takes a list."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _switches_bare(super().get_params(ctx))

    def _refuse_list(self, option: Any, texts: object) -> None:
        flag = option.opts[0]
        for text in texts if isinstance(texts, list) else [texts]:
            # A variant's options have commas, and so may a file's name.
            items = [item.strip() for item in _OUTSIDE_BRACKETS.split(str(text)) if item.strip()]
            if len(items) > 1 and not os.path.isfile(str(text).rpartition(":")[0]):
                command = self.name if option.multiple else "compare"
                words = (word for item in items for word in (flag, item))
                raise InputError(
                    f"{flag} takes one value, not a list. For several, type: irsemu {command} "
                    + shlex.join(words)
                )

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option in given:
            if option.opts[0] in _OFTEN_LISTED:
                self._refuse_list(option, values.get(option.name or ""))
        for option, times in Counter(given).items():
            if times == 1 or option.multiple or getattr(option, "is_flag", False):
                continue
            flag = max(option.opts, key=len)
            if flag == "--scheme":
                raise InputError(
                    f"{flag} is given {times} times, but `irsemu {self.name}` takes one. "
                    "`irsemu compare` takes several"
                )
            logging.getLogger("irsemu").warning(
                "%s is given %d times; the last counts", flag, times
            )
        return super().parse_args(ctx, args)


class _Group(NamedTuple):
    gather: Callable[..., object]
    without: tuple[str, ...]


def group(gather: Callable[..., T], without: tuple[str, ...] = ()) -> T:
    """As a parameter's default, stand for the options that `gather` takes, and give its result."""
    return cast(T, _Group(gather, without))


def with_groups(function: Callable[..., T], without: tuple[str, ...] = ()) -> Callable[..., T]:
    """Return a function whose parameters are options alone, as Typer needs them."""
    parameters: list[Parameter] = []
    groups: dict[str, Callable[..., object]] = {}
    for name, parameter in signature(function).parameters.items():
        if isinstance(parameter.default, _Group):
            groups[name] = with_groups(*parameter.default)
            parameters += signature(groups[name]).parameters.values()
        elif name not in without:
            parameters.append(parameter)

    @wraps(function)
    def spread(**options: object) -> T:
        for name, gather in groups.items():
            options[name] = gather(
                **{key: options.pop(key) for key in signature(gather).parameters}
            )
        return function(**options)

    vars(spread)["__signature__"] = Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
