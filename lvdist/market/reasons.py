"""Why a row is not fitted: a fixed phrase to count by, and a sentence with the row's own figures."""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from lvdist.compiled import Floats, Ints
from lvdist.quotes.chain import Chain
from lvdist.quotes.lazy_frame import LazyFrame


class Reason(IntEnum):
    NONE = 0
    IN_THE_MONEY = auto()
    NO_BID = auto()
    EXPIRED = auto()
    NO_PRICE = auto()
    NO_FORWARD = auto()
    MINIMUM_TICK = auto()
    EARLY_EXERCISE = auto()
    TOO_FAR = auto()
    DUPLICATE = auto()
    CROSSED = auto()
    OTHER_UNDERLYING = auto()
    BELOW_INTRINSIC = auto()
    ABOVE_BOUND = auto()
    OFF_PARITY = auto()
    CONFLICTING = auto()
    STRIKE_ARBITRAGE = auto()
    CALENDAR_ARBITRAGE = auto()
    NO_ASK = auto()
    WIDER = auto()
    OUT_OF_LINE = auto()
    VAGUE_EXPIRY = auto()


# A sentence with no figures is shared by its rows, of which a chain has thousands.
_WORDING = {
    Reason.NONE: ("", ""),
    Reason.IN_THE_MONEY: ("in the money", "says nothing that the out-of-the-money quotes do not"),
    Reason.NO_BID: ("no bid", "an offer alone is only an upper bound"),
    Reason.WIDER: ("wider than its twin", "the in-the-money quote of its strike says the same, more exactly"),
    Reason.NO_ASK: ("no ask", "a bid alone does not fix a price"),
    Reason.EXPIRED: ("expired", "its expiry is past, or less than half an hour away"),
    Reason.NO_PRICE: ("no price", "has no positive strike with a positive price or vol"),
    Reason.NO_FORWARD: ("no forward", "no forward could be had for its expiry"),
    Reason.MINIMUM_TICK: ("minimum tick", "{quote} is the least price there is, so only an upper bound"),
    Reason.EARLY_EXERCISE: (
        "early exercise",
        "{quote} is mostly the premium for early exercise, {figure:.6g}",
    ),
    Reason.VAGUE_EXPIRY: ("vague expiry", "its expiry's quotes leave the vol or the forward a guess"),
    Reason.TOO_FAR: ("too far out", "{quote} is too extreme to be solved for, with forward {forward:.6g}"),
    Reason.DUPLICATE: ("duplicate", "{quote} repeats row {figure:.0f}"),
    Reason.CROSSED: ("crossed", "{quote} has its bid above its ask"),
    Reason.OTHER_UNDERLYING: (
        "other underlying",
        "{quote} fits a forward of {figure:.6g}, not {forward:.6g}: adjusted, or from before a split?",
    ),
    Reason.BELOW_INTRINSIC: (
        "below intrinsic",
        "{quote} is below its lower bound {figure:.6g}, with forward {forward:.6g}",
    ),
    Reason.ABOVE_BOUND: (
        "above its upper bound",
        "{quote} is above its upper bound {figure:.6g}, with forward {forward:.6g}",
    ),
    Reason.OFF_PARITY: (
        "stale or wild: breaks parity",
        "{quote}, where its twin and the forward {forward:.6g} give {figure:.6g}",
    ),
    Reason.CONFLICTING: (
        "conflicting duplicate",
        "{quote} disagrees with row {figure:.0f}, which fits better",
    ),
    Reason.STRIKE_ARBITRAGE: (
        "stale or wild: strike arbitrage",
        "{quote} clashes with the neighbouring strikes, whose vol there is {figure:.2%}",
    ),
    Reason.OUT_OF_LINE: (
        "stale or wild: out of line",
        "{quote} is far from the strikes and expiries around it, whose vol there is {figure:.2%}",
    ),
    Reason.CALENDAR_ARBITRAGE: (
        "calendar arbitrage",
        "{quote} clashes with the expiry at {figure:.1f} days: total variance cannot fall",
    ),
}
PHRASES = [_WORDING[reason][0] for reason in Reason]
_DETAILS = [_WORDING[reason][1] for reason in Reason]
_HAS_FIGURES = np.array(["{" in detail for detail in _DETAILS])


class Evidence(NamedTuple):
    """What the sentences quote."""

    position: Ints  # in `Chain.quotes`
    figure: Floats  # for each of those rows; its meaning depends on the reason
    first: Ints  # expiry i has the rows first[i]:first[i + 1]
    forward: Floats


class Texts(NamedTuple):
    """A column of text, kept short: to convert thousands of Python strings costs more than all the rest."""

    codes: Ints  # positions in `labels`; -1 for none
    labels: list[str]


def set_aside_table(chain: Chain, reasons: Ints, evidence: Evidence) -> pd.DataFrame:
    """The rows that the reader set aside, then those that have a reason here."""
    quotes, rows = chain.quotes, np.flatnonzero(reasons)
    texts = set_aside_texts(chain, reasons, evidence)
    ours = pd.DataFrame(
        {
            "file": quotes["file"].array.take(rows),
            **{name: quotes[name].to_numpy()[rows] for name in ("row", "tau", "strike")},
            **{name: pd.Index(labels).array.take(codes) for name, (codes, labels) in texts.items()},
        },
        copy=False,
    )
    return pd.concat([chain.set_aside, ours], ignore_index=True) if len(chain.set_aside) else ours


def set_aside_texts(chain: Chain, reasons: Ints, evidence: Evidence) -> dict[str, Texts]:
    """The `type`, `reason` and `detail` of the rows that have a reason here."""
    quotes, rows = chain._arrays, np.flatnonzero(reasons)
    codes = reasons[rows]
    has_figures = _HAS_FIGURES[codes]
    figured = rows[has_figures]
    figure, forward = np.full((2, len(quotes)), np.nan)
    figure[evidence.position] = evidence.figure
    forward[evidence.position] = np.repeat(evidence.forward, np.diff(evidence.first))
    facts = codes[has_figures].tolist(), figure[figured].tolist(), forward[figured].tolist()
    sentences = [
        _DETAILS[code].format(quote=quote, figure=number, forward=level)
        for quote, code, number, level in zip(_as_quoted(quotes, figured), *facts, strict=True)
    ]
    sentence = np.where(has_figures, len(_DETAILS) + np.cumsum(has_figures) - 1, codes)
    return {
        "type": Texts(quotes["is_call"][rows].astype(int), ["P", "C"]),
        "reason": Texts(codes, PHRASES),
        "detail": Texts(sentence, [*_DETAILS, *sentences]),
    }


def _as_quoted(quotes: LazyFrame, rows: Ints) -> list[str]:
    columns = (quotes[name][rows].tolist() for name in ("bid", "ask", "price", "bid_iv", "ask_iv", "iv"))
    texts = []
    for bid, ask, price, bid_iv, ask_iv, iv in zip(*columns, strict=True):
        if bid >= 0 and ask >= 0:
            texts.append(f"{bid:.8g} / {ask:.8g}")
        elif price >= 0:
            texts.append(f"{price:.8g}")
        else:
            texts.append(
                f"vol {bid_iv:.2%} / {ask_iv:.2%}" if bid_iv >= 0 and ask_iv >= 0 else f"vol {iv:.2%}"
            )
    return texts
