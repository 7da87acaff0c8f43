"""An archive written by lvdist 0.1.0 must open in every later release.

`format-1.tar.xz` is such an archive, and is never to be made anew. It holds the calibration of `QUOTES`
with a failed re-run; a poor cell whose surface is `knot_vol`; and a failed cell.
"""

import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lvdist
from lvdist.archive import cell_from, codec, read_cell
from lvdist.archive.verify import verify
from tests.archive.samples import NEW, files, fit, vol_of, write

QUOTES = """\
date,asset,tau,strike,type,bid,ask,forward,spot,rate
2024-01-03,ABC,0.25,90,P,0.66,0.76,100,100,0
2024-01-03,ABC,0.25,100,C,3.94,4.04,100,100,0
2024-01-03,ABC,0.25,110,C,0.90,1.00,100,100,0
2024-01-03,ABC,1,90,P,3.54,3.64,100,100,0
2024-01-03,ABC,1,100,C,7.92,8.02,100,100,0
2024-01-03,ABC,1,110,C,4.24,4.34,100,100,0
2024-01-03,ABC,1,120,C,2.30,2.00,100,100,0
"""
KNOT_TAU = np.array([0.125, 0.25, 1.0])


def knot_vol(y):
    return np.add.outer([0.25, 0.375, 0.5], 0.125 * (y < 0))


@pytest.fixture
def archive(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as packed:
        for member in packed:
            path = tmp_path / "old" / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(packed.extractfile(member).read())
    return tmp_path / "old"


def test_its_cells_mean_what_they_meant(archive):
    assert verify(archive).is_sound
    dataset = lvdist.open_archive(archive)
    assert dataset.asset.to_numpy().tolist() == ["ABC", "日経 225", "BRK.B"]
    assert dataset.status.to_numpy().tolist() == [[0, 2, 0], [1, 0, 3]]

    fitted, given = read_cell(archive, "2024-01-03", "ABC"), pd.read_csv(io.StringIO(QUOTES))[:-1]
    assert (fitted.lvdist_version, fitted.fingerprint, fitted.rerun_message) == ("0.1.0", "mark", "cut short")
    for name in ["tau", "strike", "bid", "ask"]:
        np.testing.assert_allclose(fitted.quotes[name], given[name], rtol=1e-6)
    assert fitted.quotes["type"].tolist() == given["type"].tolist()
    assert fitted.quotes["row"].tolist() == [2, 3, 4, 5, 6, 7]
    prices = fitted.surface.price(given["tau"], given["strike"], given["type"])
    np.testing.assert_allclose(prices, fitted.quotes["model"], atol=1e-3)
    np.testing.assert_allclose(prices, (given["bid"] + given["ask"]) / 2, atol=0.05)
    assert fitted.set_aside[["file", "row", "strike"]].to_numpy().tolist() == [["quotes.csv", 8, 120]]

    poor = read_cell(archive, "2023-12-29", "日経 225")
    assert (poor.time, poor.spot, poor.observed_spot) == (pd.Timestamp("2023-12-29 15:15"), 100.5, 100)
    assert (poor.method, poor.weights, poor.notes) == ("enkf", {"tau": 1.5}, ("a note",))
    np.testing.assert_array_equal(poor.surface.knot_vol, knot_vol(poor.surface.y))
    np.testing.assert_allclose(poor.surface.forward, 100 * np.exp(0.02 * KNOT_TAU))
    np.testing.assert_allclose(poor.surface.discount, np.exp(-0.03 * KNOT_TAU))
    assert poor.expiries["quotes"].tolist() == [0, 3, 3] and (poor.local_vol_sd == 1 / 64).all()
    assert read_cell(archive, "2024-01-03", "BRK.B").message == "no file"


def test_it_takes_new_cells(archive):
    write(archive, cell_from(fit(NEW)))
    assert vol_of(archive, "2025-02-11", "ABC") == NEW
    found = verify(archive)
    assert found.is_sound and found.checked == 4
    assert xr.open_zarr(archive, chunks=None).spot.sel(date="2023-12-29", asset="日経 225") == 100.5


def test_todays_archives_have_the_same_form(archive, tmp_path):
    """A change here needs a new `format_version`, and a reader for both."""

    def form(folder):
        found = files(folder)
        root = json.loads(found["zarr.json"])
        arrays = root["consolidated_metadata"]["metadata"]
        for array in arrays.values():
            del array["shape"], array["attributes"]["long_name"]
        header, parts = codec.unbundle(next(data for key, data in found.items() if key.endswith("/0")))
        return arrays, root["attributes"] | {"first_date": ""}, set(header), set(header["labels"]), set(parts)

    write(tmp_path / "new", cell_from(fit()))
    assert form(tmp_path / "new") == form(archive)
