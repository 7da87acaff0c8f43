"""`dataset.lvdist`: the usual questions to an archive, in one line each. Answers are lazy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lvdist.archive import views
from lvdist.archive.layout import no_such_asset
from lvdist.archive.reader import StoredCell, read_cell
from lvdist.archive.schema import CELL, MONTH
from lvdist.dupire.surface import Surface
from lvdist.errors import ArchiveError, SettingsError
from lvdist.inverse.result import Status

_VOLS = ["local_vol", "implied_vol", "local_vol_sd"]


@xr.register_dataset_accessor("lvdist")
class Accessor:
    """Works on a whole archive, or on any selection of its dates and assets."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def latest(self, asset: str | None = None, *, include_poor: bool = False) -> xr.Dataset:
        """The newest ok surface of one asset, or of each that has one. Its `date` says how new."""
        dataset = self._of(asset)
        good = [Status.OK.value, Status.POOR.value] if include_poor else [Status.OK.value]
        is_good = dataset["status"].compute().isin(good)
        if not is_good.any():
            hint = "" if include_poor else " marked ok; `include_poor=True` takes poor ones too"
            raise ArchiveError(f"{asset or 'this selection'} has no surface{hint}.")
        if "date" not in is_good.dims:
            return dataset.isel(asset=is_good.to_numpy()) if is_good.dims else dataset
        newest = is_good.sizes["date"] - 1 - is_good.isel(date=slice(None, None, -1)).argmax("date")
        if "asset" not in is_good.dims:
            return dataset.isel(date=int(newest))
        slots = np.flatnonzero(is_good.any("date"))
        picks = {"date": newest.to_numpy()[slots], "asset": slots}
        return dataset.isel({dim: xr.Variable("asset", at) for dim, at in picks.items()})

    def cell(self, date: Any = None, asset: str | None = None) -> StoredCell:
        """All that is stored of one calibration, checked against its checksum.

        Without `date`, that of the selection, or else of the asset's newest ok surface.
        """
        if asset is None:
            if self._dataset["asset"].size != 1:
                raise SettingsError('say which asset, as in asset="SPX"')
            asset = str(self._dataset["asset"].item())
        if date is None:
            dates = self._of(asset)["date"]
            date = (dates if dates.ndim == 0 else self.latest(asset)["date"]).to_numpy()[()]
        return read_cell(self._dataset, date, asset)

    def surface(self, date: Any = None, asset: str | None = None) -> Surface:
        """The exact model of one cell, as `calibrate` returned it."""
        cell = self.cell(date, asset)
        if cell.surface is None:
            raise ArchiveError(f"{cell.asset} on {cell.date:%Y-%m-%d} failed: {cell.message}")
        return cell.surface

    def term_structure(self) -> xr.DataArray:
        """Implied vol at the forward, for each tau of the grid."""
        return self._shown(self._dataset["implied_vol"].sel(y=0, drop=True)).rename("atm_vol")

    def atm_vol(self, tau: ArrayLike = MONTH) -> xr.DataArray:
        """Implied vol at the forward, by default at 30 days."""
        return _at_tau(self.term_structure(), tau).rename("atm_vol")

    def skew(self, tau: ArrayLike = MONTH) -> xr.DataArray:
        """The slope of implied vol in y at the forward, by default at 30 days."""
        money = self._dataset.indexes["y"].get_loc(0)
        near = _at_tau(self._shown(self._dataset["implied_vol"].isel(y=[money - 1, money + 1])), tau)
        rise = near.isel(y=1, drop=True) - near.isel(y=0, drop=True)
        return (rise / float(near["y"][1] - near["y"][0])).rename("skew")

    def forward(self) -> xr.DataArray:
        """The forward for each tau of the grid."""
        return self._per_cell(views.forward_on_grid, "forward", "spot").rename("forward")

    def quoted(self) -> xr.DataArray:
        """True where the grid lies within the quoted expiries and strikes; the rest is extrapolation."""
        return self._is_quoted(self._dataset["y"]).rename("quoted")

    def by_strike(self, strike: ArrayLike) -> xr.Dataset:
        """The vols, and `quoted`, at these strikes."""
        return self._at_y(np.log(_axis("strike", strike, "positive", lambda k: k > 0) / self.forward()))

    def by_moneyness(self, moneyness: ArrayLike) -> xr.Dataset:
        """The vols, `quoted` and `strike`, at these ratios of strike to forward."""
        ratio = _axis("moneyness", moneyness, "positive: 0.9 for 90% of the forward", lambda m: m > 0)
        return self._at_y(np.log(ratio)).assign(strike=self.forward() * ratio)

    def by_delta(self, delta: ArrayLike) -> xr.Dataset:
        """The vols, `quoted` and `strike`, at these Black forward deltas: 0.25 a call's, -0.25 a put's."""
        rule = "between -1 and 1, and not 0: 0.25 for a call, -0.25 for a put"
        deltas, dataset = _axis("delta", delta, rule, lambda d: (abs(d) < 1) & (d != 0)), self._dataset
        y = xr.apply_ufunc(
            partial(views.y_of_delta, y=dataset["y"].to_numpy(), delta=deltas.to_numpy()),
            self._shown(dataset["implied_vol"]),
            dataset["tau"],
            input_core_dims=[["y"], []],
            **_looping(delta=deltas.size),
        ).assign_coords(delta=deltas)
        return self._at_y(y).assign(strike=self.forward() * np.exp(y))

    def _of(self, asset: str | None) -> xr.Dataset:
        names = np.atleast_1d(self._dataset["asset"].to_numpy()).tolist()
        if asset is not None and asset not in names:
            raise no_such_asset(asset, names)
        is_choice = asset is not None and "asset" in self._dataset.dims
        return self._dataset.isel(asset=names.index(asset)) if is_choice else self._dataset

    def _shown(self, values: xr.DataArray) -> xr.DataArray:
        """Without the cells that a writer is replacing, and with each cell's status beside it."""
        status = self._dataset["status"]
        shown = values.where(status.isin([Status.OK.value, Status.POOR.value]))
        return shown.assign_coords(status=status)

    def _per_cell(self, function: Callable[..., Any], *names: str) -> xr.DataArray:
        """(..., tau), from `knot_tau` and these variables."""
        tau = self._dataset["tau"]
        inputs = [self._shown(self._dataset[name]) for name in ["knot_tau", *names]]
        result = xr.apply_ufunc(
            partial(function, tau=np.atleast_1d(tau.to_numpy())),
            *(array.drop_vars("tau", errors="ignore") for array in inputs),
            input_core_dims=[["knot"] if "knot" in array.dims else [] for array in inputs],
            **_looping(tau=tau.size),
        )
        return (result if tau.dims else result.squeeze("tau")).assign_coords(tau=tau)

    def _is_quoted(self, y: xr.DataArray) -> xr.DataArray:
        low, high = (self._per_cell(views.quoted_edge, edge) for edge in ["knot_y_min", "knot_y_max"])
        return (low <= y) & (y <= high)

    def _at_y(self, y: xr.DataArray) -> xr.Dataset:
        (dim,) = set(y.dims) - {*CELL, "tau"}
        vols = {
            name: xr.apply_ufunc(
                partial(views.along_y, y=self._dataset["y"].to_numpy()),
                self._shown(self._dataset[name]),
                y,
                input_core_dims=[["y"], [dim]],
                output_core_dims=[[dim]],
                dask="parallelized",
                output_dtypes=[float],
            )
            for name in _VOLS
        }
        return xr.Dataset({**vols, "quoted": self._is_quoted(y)}).transpose(..., dim)


def _looping(**size: int) -> dict[str, Any]:
    """Options of `apply_ufunc` for a function of one cell or smile, which adds this dimension."""
    return {
        "output_core_dims": [list(size)],
        "vectorize": True,
        "dask": "parallelized",
        "output_dtypes": [float],
        "dask_gufunc_kwargs": {"output_sizes": size},
    }


def _axis(name: str, given: ArrayLike, rule: str, is_right: Callable[[Any], Any]) -> xr.DataArray:
    values = np.atleast_1d(np.asarray(given, float))
    if values.ndim > 1 or not is_right(values).all():
        raise SettingsError(f"{name} is a number or a list of them, {rule}")
    return xr.DataArray(values, {name: values}, name)


def _at_tau(vol: xr.DataArray, tau: ArrayLike) -> xr.DataArray:
    """Linear in total variance between the rows of the grid, and flat before the first."""
    grid = vol["tau"].to_numpy()
    rule = f"in years, above 0 and up to {grid[-1]:g}"
    wanted = _axis("tau", tau, rule, lambda t: (t > 0) & (t <= grid[-1]))
    at = np.maximum(wanted.to_numpy(), grid[0])
    later = np.clip(np.searchsorted(grid, at), 1, len(grid) - 1)
    share = (at - grid[later - 1]) / (grid[later] - grid[later - 1])
    variance: Any = sum(
        vol.isel(tau=row).drop_vars("tau").astype(float) ** 2 * xr.Variable("tau", weight * grid[row] / at)
        for row, weight in [(later - 1, 1 - share), (later, share)]
    )
    result = (variance**0.5).assign_coords(tau=wanted)
    return result if np.ndim(tau) else result.squeeze("tau")
