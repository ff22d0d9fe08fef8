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

    def _refuse_list(self, option: Any, text: str, args: list[str]) -> None:
        """Say how to type the user's own line, if a value is several with commas between."""
        # A variant's options have commas, and so may a file's name.
        items = [item.strip() for item in _OUTSIDE_BRACKETS.split(text) if item.strip()]
        if len(items) < 2 or os.path.isfile(text.rpartition(":")[0]):
            return
        flag, command, advice = option.opts[0], self.name or "", "For several, type"
        if command == "run":
            command = "compare"
        elif not option.multiple:
            items, advice = items[:1], "Give a command for each, as in"
        # The value follows its flag as a word, after =, or with nothing between.
        last = next(place for place, word in enumerate(args) if word.endswith(text))
        first = last - 1 if args[last] == text else last
        spread = (word for item in items for word in (flag, item))
        line = shlex.join(["irsemu", command, *args[:first], *spread, *args[last + 1 :]])
        raise InputError(f"{flag} takes one value, not a list. {advice}: {line}")

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, loose, given = self.make_parser(ctx).parse_args(args=list(args))
        if self.name == "score" and loose and "scheme" not in values:
            raise InputError(
                f"name the scheme as in: irsemu score --scheme {shlex.quote(loose[0])}"
            )
        for option in (option for option in given if option.opts[0] in _OFTEN_LISTED):
            texts = values[option.name or ""]
            for text in texts if option.multiple else [texts]:
                self._refuse_list(option, str(text), args)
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
