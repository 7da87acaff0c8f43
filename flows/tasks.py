"""What runs on the Dask workers. Nothing here imports Prefect."""

import dataclasses
import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from lvdist.archive import Cell, Outcome, failed_cell
from lvdist.archive.cell import admitted
from lvdist.archive.stored import Holdings, Stored
from lvdist.archive.tiles import Destination, TileChange
from lvdist.book import delivery
from lvdist.book.order import Order
from lvdist.book.source import Absent, CellKey, Contents, Source
from lvdist.book.stamps import Delivery, Need, days_looked_up, need_of, reading_of
from lvdist.errors import ArchiveError, LvdistError
from lvdist.flows.cell_task import Inputs, Verdict, fit_cell
from lvdist.flows.members import MemberTasks
from lvdist.flows.time_limit import is_abandoned, within
from lvdist.quotes import Chain


@dataclass(frozen=True)
class Block:
    work: Sequence[tuple[Order, Need]]
    destination: Destination | None  # None in a dry run
    slots: Mapping[str, int]
    shared: frozenset[int]  # the cells of tiles that other blocks have a part of, by position in `work`


@dataclass
class BlockResult:
    staged: list[TileChange] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # of the cells in `staged`
    cells: list[Cell] = field(default_factory=list)  # for the command to write
    # These give positions in the block's work.
    up_to_date: list[int] = field(default_factory=list)
    lacking: list[int] = field(default_factory=list)  # that have no quotes, and need none
    late: list[int] = field(default_factory=list)  # that failed for want of readable quotes
    due: dict[int, str] = field(default_factory=dict)  # in a dry run, with why they would fail


def read_each(read: Callable[[Any], Any], places: Sequence[Any], time_limit: float) -> list[Any]:
    def found_in(place: Any) -> Any:
        try:
            return within(time_limit, read, place)
        except LvdistError as error:
            return Absent(f"{place}: {error}")

    return list(map(found_in, places))


def find_needs(
    orders: Sequence[Order], archive: str, checksums: Sequence[int], stored: Mapping[CellKey, Stored] | None
) -> list[Need | None] | None:
    """For each order. Without `stored`, this worker looks in the archive; and the answer is None if it
    cannot, or finds other `checksums` there than the command did for the `cells_looked_up`."""
    if stored is None:
        cells = cells_looked_up(orders)
        try:
            stored = Holdings(archive).look_up(cells)
        except ArchiveError:
            return None
        if [stored[cell].checksum if cell in stored else 0 for cell in cells] != checksums:
            return None
    limit = max(order.time_limit for order in orders)

    @cache
    def digest(source: Source) -> str:
        with suppress(LvdistError):
            return within(limit, source.digest)
        return ""

    return [need_of(order, stored, digest) for order in orders]


def cells_looked_up(orders: Sequence[Order]) -> list[CellKey]:
    return list(dict.fromkeys((day, order.asset) for order in orders for day in days_looked_up(order)))


def read_shared(source: Source, time_limit: float) -> Contents:
    return within(time_limit, source.read)


def quotes_needed(order: Order, need: Need) -> Iterator[tuple[Source, CellKey]]:
    if order.source:
        yield order.source, (order.date, order.name_in_files)
        if (earlier := order.earlier) and (earlier.is_prior or not need.day_before):
            yield earlier.source, (earlier.date, earlier.name)


def run_block(block: Block, *parts: Contents) -> BlockResult:
    """`parts` are of files that several blocks share. The block reads the others itself."""
    _use_one_thread()
    result, reader = BlockResult(), _Reader(block, parts)
    own: list[Cell] = []
    for position, (order, need) in enumerate(block.work):
        if is_abandoned():
            return BlockResult()
        found = _do(order, need, reader, block.destination is None)
        reader.done_with(order, need)
        if isinstance(found, Absent) and order.may_lack_quotes(found):
            result.lacking.append(position)
        elif found is Verdict.UP_TO_DATE:
            result.up_to_date.append(position)
        elif block.destination is None:
            result.due[position] = "" if found is Verdict.DUE else _why(found)
        else:
            cell = found if isinstance(found, Cell) else failed_cell(order.date, order.asset, _why(found))
            cell = admitted(cell, block.destination.location, block.destination.numbering)
            (result.cells if position in block.shared else own).append(
                dataclasses.replace(cell, replaces=need.replaces)
            )
            result.late += [position] * isinstance(found, Absent)
    staged = block.destination.stage(own, block.slots) if block.destination and own else None
    if staged is None:
        result.cells += own
    else:
        result.staged, result.outcomes = staged, [cell.outcome for cell in own]
    return result


def _why(fault: object) -> str:
    return fault.message if isinstance(fault, Absent) else str(fault)


def _do(
    order: Order, need: Need, reader: "_Reader", is_dry_run: bool
) -> Cell | Verdict | Absent | LvdistError:
    if order.source is None:
        return Absent(order.lack)
    chain, today, digest = reader.quotes(order, order.source, order.date, order.name_in_files)
    if isinstance(chain, Absent):
        return chain
    day_before, prior_chain = need.day_before, None
    if (earlier := order.earlier) and (earlier.is_prior or not day_before):
        before, day_before, _ = reader.quotes(order, earlier.source, earlier.date, earlier.name)
        prior_chain = before if earlier.is_prior and isinstance(before, Chain) else None
    inputs = Inputs(chain, digest, today, day_before, prior_chain)
    members = MemberTasks(order.time_limit) if order.settings.method == "enkf" and not is_dry_run else None
    try:
        return within(order.time_limit, fit_cell, order, need, inputs, is_dry_run, members)
    except LvdistError as error:
        return error


class _Reader:
    """Reads each of a block's sources once, and keeps it for as long as a cell still needs it."""

    def __init__(self, block: Block, parts: Sequence[Contents]) -> None:
        self._uses = Counter(source for work in block.work for source, _ in quotes_needed(*work))
        self._contents = {part.source: part for part in parts}
        self._deliveries: dict[tuple[Source, dt.date, str], Delivery] = {}

    def quotes(
        self, order: Order, source: Source, day: dt.date, name: str
    ) -> tuple[Chain | Absent, Delivery, str]:
        """The chain, the same in short, and the digest of its files."""
        if source not in self._contents:
            try:
                self._contents[source] = within(order.time_limit, source.read)
            except LvdistError as error:
                self._contents[source] = Contents(source, {}, f"{source}: {error}")
        contents = self._contents[source]
        chain = contents.pick(day, name)
        if (source, day, name) not in self._deliveries:
            summary = delivery.describe(chain) if isinstance(chain, Chain) else None
            self._deliveries[source, day, name] = Delivery(reading_of(source, name, contents.digest), summary)
        if isinstance(chain, Chain):
            calendar = order.calendar.exchange if chain.calendar == "24/5" else chain.calendar
            holidays = tuple(sorted(order.calendar.holidays))
            chain = chain._traded_as(order.asset, calendar, holidays)
        return chain, self._deliveries[source, day, name], contents.digest

    def done_with(self, order: Order, need: Need) -> None:
        for source, _ in quotes_needed(order, need):
            self._uses[source] -= 1
            if not self._uses[source]:
                self._contents.pop(source, None)


@cache
def _use_one_thread() -> None:
    """The order of a threaded sum depends on the machine, and the workers already fill the cores."""
    threadpool_limits(1)
