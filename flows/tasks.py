"""What runs on the Dask workers. Nothing here imports Prefect."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

from threadpoolctl import threadpool_limits

from lvdist.archive import Cell, cell_from, fingerprint
from lvdist.book.source import Absent, Contents, Source
from lvdist.book.survey import Held
from lvdist.dupire.surface import Surface
from lvdist.flows.members import MemberTasks
from lvdist.flows.time_limit import within
from lvdist.inverse.calibrate import calibrate
from lvdist.inverse.result import Status
from lvdist.inverse.settings import Settings
from lvdist.quotes import Chain

# A source is read by the task itself; the others were picked from a read that many cells share.
Quotes = Source | Chain | Absent


class Verdict(Enum):
    UP_TO_DATE = auto()
    DUE = auto()  # only in a dry run


@dataclass(frozen=True)
class Order:
    """What a worker must know of a cell, besides its quotes."""

    date: dt.date
    asset: str
    name_in_files: str
    settings: Settings
    time_limit: float
    previous_date: dt.date | None
    stored_fingerprint: str  # empty if the cell is to be done whatever its quotes
    is_dry_run: bool


def survey_file(source: Source, time_limit: float) -> Held:
    return within(time_limit, source.cells)


def read_shared(source: Source, time_limit: float) -> Contents:
    return within(time_limit, source.read)


def calibrate_cell(order: Order, quotes: Quotes, previous: Quotes | None) -> Cell | Absent | Verdict:
    _use_one_thread()
    members = MemberTasks(order.time_limit) if order.settings.method == "enkf" else None
    return within(order.time_limit, fit_cell, order, quotes, previous, members)


def fit_cell(
    order: Order, quotes: Quotes, previous: Quotes | None = None, members: MemberTasks | None = None
) -> Cell | Absent | Verdict:
    chain = _chain(order, order.date, quotes)
    if isinstance(chain, Absent):
        return chain
    before = _chain(order, order.previous_date, previous) if previous and order.previous_date else None
    earlier = [before] if isinstance(before, Chain) else []
    mark = fingerprint(chain, order.settings, *(fingerprint(day, order.settings) for day in earlier))
    if mark == order.stored_fingerprint:
        return Verdict.UP_TO_DATE
    if order.is_dry_run:
        return Verdict.DUE
    prior = _prior(earlier[0], order.settings) if earlier else None
    fit = calibrate(chain, order.settings, prior=prior, member_map=members)
    if prior:
        fit = dataclasses.replace(
            fit, notes=(*fit.notes, f"the prior is the surface of {order.previous_date}")
        )
    return cell_from(fit, mark)


def _chain(order: Order, day: dt.date, quotes: Quotes) -> Chain | Absent:
    found = quotes.read().pick(day, order.name_in_files) if isinstance(quotes, Source) else quotes
    return found if isinstance(found, Absent) else dataclasses.replace(found, asset=order.asset)


def _prior(chain: Chain, settings: Settings) -> Surface | None:
    """Fitted afresh and with no prior of its own, so that no cell depends on another or on the archive."""
    fit = calibrate(chain, settings.model_copy(update={"method": "tikhonov"}))
    return fit.surface if fit.status == Status.OK else None


@cache
def _use_one_thread() -> None:
    """The order of a threaded sum depends on the machine, and the workers already fill the cores."""
    threadpool_limits(1)
