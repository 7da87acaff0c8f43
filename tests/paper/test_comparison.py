import numpy as np
import pytest
from typer.testing import CliRunner

import lvdist
from lvdist.cli import build_app
from lvdist.errors import LvdistError, SettingsError
from lvdist.paper.comparison import first_expiries, measure, variants
from tests.inverse.chains import chain


def write(path, made, asset="TEST"):
    quotes = made.quotes.assign(type=np.where(made.quotes["is_call"], "C", "P"))
    columns = ["tau", "strike", "type", "bid", "ask"]
    quotes[columns].assign(date="2024-03-01", asset=asset, spot=made.spot).to_csv(path, index=False)
    return str(path)


def compare(*arguments):
    return CliRunner().invoke(build_app(), ["compare", *map(str, arguments)])


def test_the_six_variants_are_the_papers():
    six = [(each.method, each.completion, each.prior_weight) for each in variants({}).values()]
    methods = [("tikhonov", 1), ("tikhonov", 0), ("enkf", 1)]
    assert six == [(method, kind, weight) for method, weight in methods for kind in ("none", "kahale")]


def test_a_preset_is_for_the_tikhonov_variants_alone():
    six = list(variants({"preset": "paper", "alpha1": 5.0, "completion": "linear"}).values())
    assert [each.preset for each in six] == ["paper"] * 4 + ["none"] * 2
    assert [each.alpha1 for each in six] == [5, 5, 0, 0, None, None]
    assert [each.completion for each in six] == ["none", "linear"] * 3
    with pytest.raises(SettingsError, match="both methods"):
        variants({"method": "enkf"})


def test_the_measures_follow_their_definitions():
    made = chain(half_spread=0, noise=0.02)
    traded = made.quotes["strike"] == 90
    made.quotes["volume"] = np.where(traded, 7.0, 0.0)
    fit = lvdist.calibrate(made)
    quotes = fit.quotes[fit.quotes["y"].abs() <= 0.3]
    error, found = quotes["model_vol"] - quotes["mid_vol"], measure(fit, made, 0.3)
    assert found.quotes == len(quotes) < len(fit.quotes)
    assert found.rmse == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-3)
    assert found.rwmse == pytest.approx(np.sqrt(np.mean(error[quotes["strike"] == 90] ** 2)), rel=1e-3)
    assert found.rr == pytest.approx(np.linalg.norm(error) / np.linalg.norm(quotes["mid_vol"]), rel=1e-3)
    price_error = np.linalg.norm(quotes["model"] - quotes["mid"]) / np.linalg.norm(quotes["mid"])
    assert found.residual == pytest.approx(price_error, rel=1e-2)
    assert np.isnan(measure(fit, chain(), 0.3).rwmse)


def test_only_the_first_expiries_can_be_kept():
    assert set(first_expiries(chain(), 2).quotes["tau"]) == {0.25, 0.5}


def test_the_command_prints_six_rows_and_keeps_its_plots_in_their_folder(tmp_path):
    file = write(tmp_path / "quotes.csv", chain(), asset=r"../$\x$")
    done = compare(file, "--out", tmp_path / "plots", "--expiries", 2)
    assert done.exit_code == 0, done.output
    rows = [line for line in done.stdout.splitlines() if line.startswith(("Tikhonov", "EnKF"))]
    assert len(rows) == 6 and all(" ok " in row and "100.0%" in row for row in rows)
    assert [plot.parent.name for plot in tmp_path.rglob("*.png")] == ["plots"] * 4


def test_a_chain_with_no_usable_quote_fails_with_its_reason(tmp_path):
    done = compare(write(tmp_path / "quotes.csv", chain(bid=0.0, ask=0.0)), "--out", tmp_path / "plots")
    assert done.exit_code == 1 and "no usable quotes" in done.stdout


def test_an_out_that_is_a_file_is_refused(tmp_path):
    file = write(tmp_path / "quotes.csv", chain())
    error = compare(file, "--out", file).exception
    assert isinstance(error, LvdistError) and "--out" in str(error)
