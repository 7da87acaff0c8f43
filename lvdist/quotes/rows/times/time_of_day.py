"""A market that never closes has no close for a bare date to mean. The file's own vols may tell the time."""

import numpy as np
import scipy  # loads `special` at its first use

from lvdist.quotes.cells.numbers import read_numbers
from lvdist.quotes.cells.sheet import Array
from lvdist.quotes.layout.table import Table
from lvdist.quotes.rows.smiles import Columns, Keys, mid

# Beyond this, being 16 hours off moves a vol by less than a twentieth of itself.
_SHORT = np.timedelta64(7, "D")
_YEAR_IN_SECONDS = 365 * 86_400
_SLACK = np.timedelta64(45, "m")


def settle_time_of_day(table: Table, values: Columns, keys: Keys) -> Array:
    """Each row's quote time. Where it stays unknown, the expiries that hang on it are set aside."""
    time, price = keys.time.copy(), mid(values)
    is_short = (keys.expiry - time < _SHORT) & np.isfinite(price)
    implied = _implied_times(table, values, keys.expiry) if is_short.any() else time
    chains = keys.chains()
    for chain in np.unique(chains[is_short]):
        rows = chains == chain
        start = time[rows][0].astype("datetime64[D]")
        offsets = (implied - start)[rows & is_short & ~np.isnat(implied)]
        low, middle, high = np.quantile(offsets, [0.25, 0.5, 0.75]) if len(offsets) else [_SHORT] * 3
        if (
            len(offsets) > 2
            and high - low < 4 * _SLACK
            and -_SLACK < middle < np.timedelta64(1, "D") + _SLACK
        ):
            time[rows] = start + np.clip(
                middle.astype("timedelta64[m]"), np.timedelta64(0, "m"), np.timedelta64(1439, "m")
            )
            table.origins["time"] = f"the prices and {table.names['iv']}"
            table.notes.append(
                f"the date has no time of day, so it was taken from the prices and {table.names['iv']}"
            )
        else:
            remedy = "give the time of day, as in --date 2024-01-31T08:00"
            table.reject(rows & is_short, "needs the time of day", lambda row, remedy=remedy: remedy)  # type: ignore[misc]
            table.notes.append(
                f"expiries within a week were set aside: this market has no close, so {remedy}"
            )
    if not is_short.any():
        table.notes.append("the date has no time of day and this market no close; 16:00 UTC was taken")
    table.notes[:] = dict.fromkeys(table.notes)
    return time


def _implied_times(table: Table, values: Columns, expiry: Array) -> Array:
    """A price gives the total variance, and the vol beside it then the time left. NaT far from the money."""
    if "iv" not in table.cells:
        return np.full(len(table), np.datetime64("NaT", "us"))
    vol = read_numbers({"iv": table.cells["iv"]}, table.delimiter)[0]["iv"].values
    vol = vol / (100 if np.nanmedian(np.append(vol[vol > 0], 5)) > 5 else 1)
    forward = np.where(values["forward"] > 0, values["forward"], values["spot"])
    y, sign = np.log(values["strike"] / forward), np.where(values["is_call"], 1, -1)
    low, high, target = np.zeros(len(y)), np.full(len(y), 2.0), mid(values) / forward
    for _ in range(30):
        width = (low + high) / 2
        d = -y / width + width / 2
        chances = scipy.special.ndtr(sign * np.array([d, d - width]))
        is_above = sign * (chances[0] - np.exp(y) * chances[1]) > target
        low, high = np.where(is_above, low, width), np.where(is_above, width, high)
    years = (width / vol) ** 2
    is_sound = (abs(y) < width) & (target > 0) & (years < 1)
    left = (np.where(is_sound, years, 0) * _YEAR_IN_SECONDS).astype("timedelta64[s]")
    return np.where(is_sound, expiry - left, np.datetime64("NaT", "us"))
