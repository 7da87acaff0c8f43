"""What goes into an archive comes out again, through lvdist and through plain xarray."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numcodecs import blosc

import lvdist
from lvdist.archive import ArchiveWriter, cell_from, codec, failed_cell, fingerprint, read_cell, read_summary
from lvdist.archive.cell import regridded
from lvdist.archive.layout import Layout
from lvdist.archive.opening import open_store
from lvdist.archive.schema import ARRAYS, ASSET_CHUNK
from lvdist.dupire.grid import Grid
from lvdist.errors import ArchiveError
from lvdist.market.doubts import Doubt
from tests.archive.samples import DAY, NEW, OLD, cell, fit, quotes, stored, vol_of, with_knots, write

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("knots", [None, 40, 300])
def test_a_calibration_comes_back(tmp_path, knots):
    made = with_knots(knots) if knots else fit()
    write(tmp_path, cell_from(made, "mark"))
    back = read_cell(tmp_path, DAY, "ABC")
    for name in ["asset", "time", "status", "message", "method", "figures", "spot", "observed_spot", "notes"]:
        assert getattr(back, name) == getattr(made, name), name
    assert (back.weights, back.fingerprint) == (dict(made.weights), "mark")
    for name in ["knot_tau", "knot_vol", "forward", "discount"]:
        np.testing.assert_array_equal(getattr(back.surface, name), getattr(made.surface, name))
    assert back.surface.price(0.2, 95.0, "P") == made.surface.price(0.2, 95.0, "P")
    if knots:
        assert back.spot == back.observed_spot + 0.25
        np.testing.assert_allclose(back.local_vol_sd, made.local_vol_sd, rtol=1e-6)
    else:
        assert back.local_vol_sd is None
    pd.testing.assert_frame_equal(back.expiries, made.expiries, check_dtype=False, rtol=1e-6)
    pd.testing.assert_frame_equal(back.quotes, made.quotes, check_dtype=False, rtol=1e-5, atol=1e-3)
    assert len(made.set_aside)
    for name, column in made.set_aside.items():
        assert back.set_aside[name].tolist() == column.tolist(), name


def test_rows_set_aside_by_the_reader_and_by_the_fit_come_back_with_their_first_details(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("lvdist.archive.record.DETAILS_PER_REASON", 2)
    table = quotes().astype({"strike": object})
    table.loc[[3, 4, 5], "strike"] = "?"
    table.loc[[20, 22, 24], "bid"] = [500, 600, 700]
    table.to_csv(tmp_path / "quotes.csv", index=False)
    (chain,) = lvdist.read_quotes(tmp_path / "quotes.csv")
    made = lvdist.calibrate(chain)
    write(tmp_path / "a.zarr", stored := cell_from(made))
    rows = made.set_aside
    assert (
        len(rows) > len(chain.set_aside) == 3 and stored.set_aside == rows["reason"].value_counts().to_dict()
    )
    expected = rows.assign(detail=rows["detail"].where(rows.groupby("reason").cumcount() < 2, ""))
    pd.testing.assert_frame_equal(
        read_cell(tmp_path / "a.zarr", DAY, "ABC").set_aside, expected, check_dtype=False
    )


def test_a_stored_cell_is_a_calibration_that_can_be_stored_again(tmp_path):
    first = cell_from(fit(), "mark")
    write(tmp_path, first)
    back = read_cell(tmp_path, DAY, "ABC")
    assert type(back) is lvdist.Calibration
    again = cell_from(back, "mark")
    assert (again.scalars["checksum"], again.set_aside) == (first.scalars["checksum"], first.set_aside)


def test_doubts_runs_and_small_tables_come_back(tmp_path):
    base, doubts = fit(), Doubt.ROUGH | max(Doubt)
    surface = dataclasses.replace(base.surface, knot_restart=np.arange(len(base.surface.knot_tau)) == 1)
    days = pd.to_datetime(["2025-03-01", None])
    table = pd.DataFrame({"date": days, "move": [0.1 / 3, np.nan], "count": [1, 2], "from": ["σ", None]})
    tables = {"events": table, "none": table[["date", "move"]][:0]}
    write(tmp_path, cell_from(dataclasses.replace(base, surface=surface, doubts=doubts, tables=tables)))
    back, plain = read_cell(tmp_path, DAY, "ABC"), lvdist.open_archive(tmp_path).isel(date=0, asset=0)
    for name, sent in tables.items():
        pd.testing.assert_frame_equal(back.tables[name], sent)
    flags = zip(plain.doubts.flag_masks, plain.doubts.flag_meanings.split(), strict=True)
    assert (
        back.doubts == doubts and [name for mask, name in flags if mask & int(plain.doubts)] == doubts.names()
    )
    assert (
        np.flatnonzero(plain.knot_restart).tolist()
        == np.flatnonzero(back.surface.knot_restart).tolist()
        == [1]
    )
    tau = surface.knot_tau[1]
    assert plain.lvdist.atm_vol(tau) == pytest.approx(surface.implied_vol(tau, 0))
    assert surface.implied_vol(tau, 0) != base.surface.implied_vol(tau, 0)


@pytest.mark.parametrize("spot", [100.0, np.nan])
@pytest.mark.parametrize("on_futures", [True, False])
def test_a_stored_surface_knows_whether_it_is_on_futures(tmp_path, spot, on_futures):
    surface = dataclasses.replace(fit().surface, spot=spot, on_futures=on_futures)
    write(tmp_path, cell_from(dataclasses.replace(fit(), surface=surface)))
    assert read_cell(tmp_path, DAY, "ABC").surface.on_futures is on_futures


def test_plain_xarray_sees_the_contract(tmp_path):
    write(tmp_path, cell("2025-02-11", "ABC"), failed_cell("2025-02-13", "XYZ", "no file"))
    archive, surface = xr.open_zarr(tmp_path), fit().surface
    grid, knots = ("date", "asset", "tau", "y"), ("date", "asset", "knot")
    dims = dict.fromkeys(["local_vol", "implied_vol", "local_vol_sd"], grid) | {"knot_vol": (*knots, "y")}
    dims |= dict.fromkeys(["knot_tau", "forward", "discount"], knots) | {"status": grid[:2], "spot": grid[:2]}
    assert {name: archive[name].dims for name in dims} == dims
    assert {archive[name].dtype for name in ["knot_tau", "forward", "discount"]} == {np.dtype("float64")}
    assert all({"long_name", "units"} <= set(archive[name].attrs) for name in archive.data_vars)
    assert archive.attrs["format_version"] == 2
    assert archive.status.attrs["flag_meanings"] == "missing ok poor failed"
    days = archive.sel(date=slice("2025-02-11", None)).load()
    assert days.status.to_numpy().tolist() == [[1, 0], [0, 0], [0, 3]]
    good, failed = days.isel(date=0, asset=0), days.isel(date=2, asset=1)
    assert failed.message.item() == "no file"
    assert all(failed[name].isnull().all() for name in dims if name != "status")
    np.testing.assert_array_equal(good.knot_vol.dropna("knot"), surface.knot_vol)
    tau, y = good.tau.to_numpy(), good.y.to_numpy()
    np.testing.assert_allclose(good.implied_vol, surface.implied_vol(tau[:, None], y), rtol=1e-6)
    for row in [0, 15, 40]:
        times = np.interp((np.arange(7000) + 0.5) / 7000, [0, 1], np.append(0, tau)[row : row + 2])
        mean_square = np.mean(surface.local_vol(times, y[80]) ** 2)
        assert good.local_vol[row, 80] == pytest.approx(np.sqrt(mean_square), rel=1e-4)


def test_reading_needs_no_lvdist_and_gives_no_warning(tmp_path):
    write(tmp_path, cell("2025-02-11", "ABC"))
    script = (
        "import sys, warnings, xarray, zarr, dask.array; sys.modules['lvdist'] = None; "
        "warnings.simplefilter('error'); "
        "print(xarray.open_zarr(sys.argv[1]).sel(date='2025-02-11', asset='ABC').load().method.item())"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, timeout=120
    )
    assert (run.stdout, run.stderr) == ("tikhonov\n", "")


def test_dates_in_any_order_are_sorted_and_unique(tmp_path):
    for day, vol in [(3, OLD), (5, OLD), (4, OLD), (4, NEW)]:
        write(tmp_path, cell(f"2024-01-0{day}", "ABC", vol))
    write(tmp_path, cell("1987-10-19", "ABC"))
    dates = xr.open_zarr(tmp_path).indexes["date"]
    assert dates.is_monotonic_increasing and dates.is_unique and (dates == dates.normalize()).all()
    archive = lvdist.open_archive(tmp_path)
    assert archive.date.dt.day.to_numpy().tolist() == [19, 3, 4, 5]
    assert archive.sel(date=slice("2024-01-04", "2024-01-05")).sizes["date"] == 2
    assert [vol_of(tmp_path, f"2024-01-0{day}", "ABC") for day in (3, 4, 5)] == [OLD, NEW, OLD]


def test_names_stay_whole_and_never_become_paths(tmp_path):
    names = ["SPX", "BRK.B", "N" * 40, "../../up", "a/b", "日経 225", "spx", "<b>A&B</b>"]
    for name in names:
        write(tmp_path / "in" / "archive", cell("2024-01-03", name))
    assert xr.open_zarr(tmp_path / "in" / "archive").asset.to_numpy().tolist() == names
    assert not [path for path in tmp_path.rglob("*") if path.name in {"up", "a", "SPX"}]


def test_cells_across_chunks_keep_their_places(tmp_path):
    names = [f"A{i:04}" for i in range(1030)]
    chosen = {(day, i): [OLD, NEW][(day + i) % 2] for day in (1, 20) for i in (0, ASSET_CHUNK, 85, 1029)}
    with ArchiveWriter(tmp_path) as writer:
        writer.reserve(names)
        writer.write(cell(f"2024-03-{day:02}", names[i], vol) for (day, i), vol in chosen.items())
    archive = xr.open_zarr(tmp_path, chunks=None)
    assert len(read_summary(tmp_path)) == len(chosen)
    for (day, i), vol in chosen.items():
        one = archive.sel(date=f"2024-03-{day:02}", asset=names[i])
        np.testing.assert_array_equal(one.knot_tau.dropna("knot"), fit(vol).surface.knot_tau)
        np.testing.assert_array_equal(one.knot_vol[0], fit(vol).surface.knot_vol[0])


def test_fewer_knots_leave_nothing_of_the_surface_before(tmp_path):
    write(tmp_path, cell("2025-02-10", "ABC"), cell_from(with_knots(300)))
    write(tmp_path, cell("2025-02-11", "ABC"))
    days = xr.open_zarr(tmp_path, chunks=None).sel(date=slice("2025-02-10", None), asset="ABC")
    assert days.knot_vol.notnull().any("y").sum("knot").to_numpy().tolist() == [len(fit().expiries)] * 2
    assert days.local_vol_sd.isnull().all()
    assert vol_of(tmp_path, "2025-02-10", "ABC") == OLD


def test_the_archives_grid_wins(tmp_path):
    grid = Grid(np.array([0.1, 0.5, 1.0]), np.linspace(-1, 1, 401))
    store = open_store(tmp_path)
    store.try_lock()
    store.begin_run()
    store.commit([Layout(grid).fixed_objects(), *Layout(grid).documents()])
    store.unlock()
    store.end_run()
    write(tmp_path, regridded(cell("2025-02-10", "ABC"), grid), cell_from(with_knots(40)))
    archive = lvdist.open_archive(tmp_path).sel(asset="ABC", date="2025-02-11")
    np.testing.assert_array_equal(archive.tau, grid.tau)
    np.testing.assert_allclose(archive.implied_vol[:, 200], fit().surface.implied_vol(grid.tau, 0), atol=1e-3)
    np.testing.assert_allclose(archive.local_vol_sd[2], (1 + np.abs(grid.y)) / 100, atol=1e-4)
    assert read_cell(tmp_path, "2025-02-11", "ABC").surface.knot_vol.shape == (40, 401)


def test_a_failed_rerun_keeps_the_surface_and_stays_due(tmp_path):
    with ArchiveWriter(tmp_path) as writer:
        writer.write([cell("2025-02-11", "ABC")])
        assert stored(tmp_path, DAY, "ABC")[1:3] == ("ok", f"quotes at {OLD}")
        writer.write([failed_cell(DAY, "ABC", "the file is gone", "other")])
        assert stored(tmp_path, DAY, "ABC")[1:3] == ("ok", f"quotes at {OLD}")
        assert read_cell(tmp_path, DAY, "ABC").rerun_message == "the file is gone"
        assert vol_of(tmp_path, DAY, "ABC") == OLD
        writer.write([cell("2025-02-11", "ABC", NEW)])
    assert (vol_of(tmp_path, DAY, "ABC"), read_cell(tmp_path, DAY, "ABC").rerun_message) == (NEW, "")


def test_a_failure_does_not_replace_a_surface_of_the_same_batch(tmp_path):
    write(tmp_path, cell("2025-02-11", "ABC"), failed_cell(DAY, "ABC", "again"))
    assert vol_of(tmp_path, DAY, "ABC") == OLD


def test_a_failed_calibration_keeps_its_rows(tmp_path):
    table = quotes().assign(bid=0.0, ask=0.0)
    write(tmp_path, cell_from(lvdist.calibrate(lvdist.read_quotes(table)[0])))
    back = read_cell(tmp_path, DAY, "ABC")
    assert (back.status, back.surface, back.local_vol) == ("failed", None, None)
    assert (len(back.quotes), len(back.set_aside)) == (0, len(table))


def test_a_date_beyond_the_calendar_fails_alone(tmp_path):
    early = cell_from(dataclasses.replace(fit(), time=pd.Timestamp("1925-02-11")))
    assert early.status == "failed" and "1970-01-01" in early.message
    write(tmp_path, early, cell("2025-02-11", "ABC"))
    assert len(read_summary(tmp_path)) == 1


@pytest.mark.parametrize(
    ("date", "asset", "words"),
    [
        ("2025-02-12", "ABC", "the nearest is on 2025-02-11"),
        ("2025-02-11", "abd", "did you mean 'ABC'"),
        ("02/11/2025", "ABC", "write it as 2024-01-31"),
    ],
)
def test_asking_for_a_cell_that_is_not_there(tmp_path, date, asset, words):
    write(tmp_path, cell("2025-02-11", "ABC"))
    with pytest.raises(ArchiveError, match=words):
        read_cell(tmp_path, date, asset)


def test_a_fingerprint_follows_values_and_settings_but_not_file_names(tmp_path):
    def mark(table, name="a.csv", **settings):
        table.to_csv(tmp_path / name, index=False)
        return fingerprint(lvdist.read_quotes(tmp_path / name)[0], lvdist.Settings(**settings))

    table = quotes()
    assert mark(table) == mark(table, "b.csv") == mark(table, method="tikhonov")
    changed = [table.assign(ask=table.ask + 0.01 * (table.index == 5)), table.assign(spot=99), table[1:]]
    assert len({mark(table), mark(table, method="enkf"), *map(mark, changed)}) == 5


def test_editing_attributes_with_zarr_loses_nothing(tmp_path):
    write(tmp_path, cell("2025-02-11", "ABC"))
    zarr.open_group(tmp_path, mode="r+", use_consolidated=False).attrs["desk"] = "rates"
    write(tmp_path, cell("2025-02-11", "ABC", NEW))
    assert xr.open_zarr(tmp_path).attrs["desk"] == "rates"
    assert vol_of(tmp_path, DAY, "ABC") == NEW


@given(st.lists(st.sampled_from(["empty", "smooth", "noise"]), min_size=1, max_size=6), st.integers(0, 99))
def test_joined_blocks_are_a_frame_that_blosc_reads(kinds, seed):
    noise = np.random.default_rng(seed).integers(0, 2**32, 256, np.uint32).view(np.float32)
    made = {"empty": np.full(256, np.nan), "smooth": np.arange(256) + seed, "noise": noise}
    slabs = [np.asarray(made[kind], np.float32) for kind in kinds]
    frame = codec.join_blocks([codec.to_block(slab) for slab in slabs], ARRAYS["knot_inside"], (256,))
    assert blosc.decompress(frame) == np.concatenate(slabs).tobytes()
