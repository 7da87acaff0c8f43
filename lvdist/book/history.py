"""What the archive already holds of a book: days to catch up on, and unusual moves."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd

from lvdist.archive import read_summary
from lvdist.archive.opening import open_store, read_root
from lvdist.book import delivery
from lvdist.book.assets import Book
from lvdist.book.due import Due
from lvdist.book.patterns import ANY_ASSET
from lvdist.book.spans import night_of
from lvdist.inverse.result import Status

_WATCHED = {"atm_vol_1m": "1-month vol", "atm_vol_1y": "1-year vol", "spot": "spot"}
_DAYS_LOOKED_BACK = dt.timedelta(days=14)


def _summary(archive: str, names: list[str], first: dt.date, last: dt.date) -> pd.DataFrame:
    if read_root(open_store(archive)) is None:
        return pd.DataFrame(columns=["date", "asset", "status", *names])
    table = read_summary(archive, names, first=first, last=last)
    return table.assign(date=table["date"].dt.date)


def catch_up(book: Book, due: Due, nights: dict[str, dt.date]) -> tuple[Due, set[tuple[dt.date, str]]]:
    """Keep each asset's cell for its night, and of the other days those that lack a surface or a good file.

    Returns the cells, and those of them whose failure an earlier run has reported.
    """
    old = {text for day, text in due.gaps.items() if day != nights.get(ANY_ASSET)}
    due = dataclasses.replace(
        due,
        problems=[text for text in due.problems if text not in old],
        gaps={day: text for day, text in due.gaps.items() if text not in old},
    )
    days = [job.date for job in due.jobs]
    if not days:
        return due, set()
    table = _summary(book.archive, ["doubts"], min(days) - _DAYS_LOOKED_BACK, max(days))
    statuses = {(cell.date, cell.asset): Status(cell.status) for cell in table.itertuples()}
    badly_delivered = {
        (cell.date, cell.asset) for cell in table.itertuples() if cell.doubts & delivery.FAULTS
    }
    began = table.groupby("asset")["date"].min()
    newest = {job.asset.name: job.date for job in sorted(due.jobs, key=lambda job: job.date)}
    jobs, reported = [], set()
    for job in due.jobs:
        name = job.asset.name
        status = statuses.get((job.date, name), Status.MISSING)
        if job.date == night_of(nights, name) or ((job.date, name) in badly_delivered and job.source):
            jobs.append(job)
        elif status == Status.FAILED and job.source:
            jobs.append(job)
            reported.add((job.date, name))
        # No quotes are missed before the asset's first cell, nor for a night whose run is still to come.
        elif status == Status.MISSING and began.get(name, dt.date.max) < job.date < newest[name]:
            jobs.append(job)
        elif status == Status.MISSING and job.source:
            jobs.append(dataclasses.replace(job, is_expected=False))
    return dataclasses.replace(due, jobs=jobs), reported


def unusual_moves(book: Book, days: dict[str, dt.date]) -> list[str]:
    """Large moves from each asset's previous surface to that of its day, the largest first."""
    if not days:
        return []
    table = _summary(book.archive, list(_WATCHED), min(days.values()) - _DAYS_LOOKED_BACK, max(days.values()))
    moves = []
    for name, cells in table[table["status"].isin([Status.OK.value, Status.POOR.value])].groupby("asset"):
        cells = cells[cells["date"] <= days.get(name, dt.date.min)]
        if len(cells) < 2:
            continue
        old, new = cells.iloc[-2], cells.iloc[-1]
        if new["date"] != days[name] or new["date"] - old["date"] > _DAYS_LOOKED_BACK:
            continue
        for column, label in _WATCHED.items():
            change = new[column] / old[column] - 1 if old[column] else np.nan
            if abs(change) > book.asset(name).rules.unusual_move:
                form = "g" if column == "spot" else ".1%"
                values = (
                    f"from {old[column]:{form}} on {old['date']} to {new[column]:{form}} on {new['date']}"
                )
                moves.append((-abs(change), f"{name}: {label} moved {change:+.0%}, {values}"))
    return [text for _, text in sorted(moves)]
