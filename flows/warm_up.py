"""Compile the kernels once, before workers need them all at the same moment."""

import datetime as dt
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from numba.core import event

import lvdist
from lvdist.archive import cell_from
from lvdist.book.assets import Book
from lvdist.book.generate import Underlying, generate_quotes
from lvdist.inverse.calibrate import calibrate
from lvdist.inverse.rehearsal import compiling_ahead
from lvdist.inverse.settings import Settings
from lvdist.market.prepare import prepare
from lvdist.quotes import Chain, read_quotes

_done: set[str] = set()


def kinds_of_settings(book: Book) -> list[Settings]:
    """One of each kind that may need kernels of its own. Numbers choose none."""
    return list({_kind(asset.settings): asset.settings for asset in book.tables.values()}.values())


def warm_up(kinds: Iterable[Settings], notify: Callable[[str], None] = lambda _: None) -> str:
    """Fill numba's cache on disk by fitting some small chains. Returns the version of lvdist that did it."""
    with event.install_listener("numba:compile", _FirstCompile(notify)), compiling_ahead():
        for settings in kinds:
            if _kind(settings) not in _done:
                _fit_small_chains(settings)
                _done.add(_kind(settings))
    return str(lvdist.__version__)


class _FirstCompile(event.Listener):
    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify, self._has_told = notify, False

    def on_start(self, _: object) -> None:
        if not self._has_told:
            self._has_told = True
            self._notify("Compiling the kernels, once for this install: about half a minute")

    def on_end(self, _: object) -> None:
        pass


def _fit_small_chains(settings: Settings) -> None:
    plain, *others = _small_chains()
    # If these settings cannot work, the cells that have them will say so.
    with suppress(Exception):
        # Only the files tell which forms of quotes will come, and any method prepares them alike.
        for chain in others:
            prepare(chain, Settings())  # meanwhile the helper compiles the fit
        for chain in others:
            calibrate(chain)
        cell_from(calibrate(plain, settings, prior=calibrate(plain).surface))


def _kind(settings: Settings) -> str:
    chosen = settings.model_dump(exclude_defaults=True)
    return repr({name: value for name, value in chosen.items() if isinstance(value, str | bool)})


@cache
def _small_chains() -> list[Chain]:
    small = Underlying("PLAIN", weeklies=0, monthlies=1, quarterlies=2, strikes=12)
    quotes = generate_quotes(small, dt.date(2025, 2, 3))
    unquoted = quotes.drop(columns=["bid", "ask"])
    forms = [
        quotes,
        quotes.assign(asset="AMERICAN", exercise="american"),
        unquoted.assign(asset="PRICES", price=(quotes["bid"] + quotes["ask"]) / 2),
        unquoted.assign(asset="VOLS", iv=small.vol),
    ]
    return [chain for form in forms for chain in read_quotes(form)]
