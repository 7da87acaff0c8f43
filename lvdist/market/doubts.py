"""The causes of `poor`. Archives store these bits, so a value never changes its meaning."""

from collections.abc import Iterable
from enum import IntFlag
from typing import NamedTuple


class Doubt(IntFlag):
    """From the mildest to the gravest."""

    # Sound, but the quotes leave something open.
    VAGUE_LEVEL = 1 << 0
    VAGUE_FORWARD = 1 << 1
    MOSTLY_UNQUOTED = 1 << 2
    # The surface does not give back the quotes.
    MISSES_QUOTES = 1 << 3
    ROUGH = 1 << 4
    FALLING_VARIANCE = 1 << 5
    UNSETTLED_SPOT = 1 << 6
    # The quotes contradict one another, or what was given with them.
    WRONG_QUOTES = 1 << 7
    MIXED_UNDERLYINGS = 1 << 8
    DISPUTED_FORWARD = 1 << 9
    DISPUTED_RATE = 1 << 10
    # The file is not the day's whole delivery.
    PARTIAL_DELIVERY = 1 << 11
    REPEATED_QUOTES = 1 << 12

    def names(self) -> list[str]:
        return [str(cause.name).lower() for cause in self]


NO_DOUBTS = Doubt(0)
SOUND = Doubt.VAGUE_LEVEL | Doubt.VAGUE_FORWARD | Doubt.MOSTLY_UNQUOTED

MEANINGS = {
    NO_DOUBTS: "format 1 keeps no causes: see the message",
    Doubt.VAGUE_LEVEL: "sound, but the quotes leave the vol at the money open",
    Doubt.VAGUE_FORWARD: "sound, but the quotes leave the forward open",
    Doubt.MOSTLY_UNQUOTED: "sound, but most of the chain has no usable quote",
    Doubt.MISSES_QUOTES: "the surface does not give back the quotes",
    Doubt.ROUGH: "local vol swings between the strikes",
    Doubt.FALLING_VARIANCE: "total variance falls along a strip of futures",
    Doubt.UNSETTLED_SPOT: "the spot could not be adjusted",
    Doubt.WRONG_QUOTES: "many quotes are stale or impossible",
    Doubt.MIXED_UNDERLYINGS: "the quotes are on more than one underlying",
    Doubt.DISPUTED_FORWARD: "the quotes contradict the forward or spot given",
    Doubt.DISPUTED_RATE: "the quotes contradict the rate given",
    Doubt.PARTIAL_DELIVERY: "the file is not whole",
    Doubt.REPEATED_QUOTES: "the quotes are the day before's",
}


class Group(NamedTuple):
    name: str
    meaning: str
    is_sound: bool
    assets: list[str]  # one for each cell


def gravest(doubts: int) -> Doubt:
    return max(Doubt(int(doubts)), default=NO_DOUBTS)


def by_gravest_cause(cells: Iterable[tuple[int, str]]) -> list[Group]:
    """Of the doubts and the asset of each poor cell; the gravest group first."""
    found: dict[Doubt, list[str]] = {}
    for doubts, asset in cells:
        found.setdefault(gravest(doubts), []).append(asset)
    return [
        Group("".join(cause.names()) or "unknown", MEANINGS[cause], bool(cause & SOUND), found[cause])
        for cause in sorted(found, reverse=True)
    ]


class Finding(NamedTuple):
    cause: Doubt
    text: str  # where and why, with the remedy


def findings(*checks: tuple[Doubt, str]) -> tuple[Finding, ...]:
    """The checks that had something to say."""
    return tuple(Finding(cause, text) for cause, text in checks if text)


def causes(found: Iterable[Finding]) -> Doubt:
    return Doubt(sum({finding.cause for finding in found}))
