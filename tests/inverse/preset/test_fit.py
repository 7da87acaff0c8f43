import dataclasses

import numpy as np
import pytest

import lvdist
from lvdist.errors import SettingsError
from tests.inverse.chains import chain, vol_error

MESH = {"mesh_tau_step": 0.025, "mesh_y_step": 0.05}


def test_the_preset_sizes_its_own_mesh_and_fits_within_the_spread():
    fit = lvdist.calibrate(chain(), preset="paper")
    assert fit.status == "ok"
    assert vol_error(fit.surface) < 1e-3
    assert fit.weights.keys() >= {"alpha0", "alpha1", "alpha2", "alpha3", "mesh_tau_step", "mesh_y_step"}


def test_the_stored_weights_and_mesh_give_the_same_surface_again():
    chosen = lvdist.calibrate(chain(), preset="paper", weight_rule="discrepancy", **MESH)
    again = lvdist.calibrate(chain(), preset="paper", **chosen.weights)
    assert chosen.weights["alpha0"] != lvdist.calibrate(chain(), preset="paper", **MESH).weights["alpha0"]
    np.testing.assert_allclose(again.quotes["model_vol"], chosen.quotes["model_vol"], atol=1e-3)


@pytest.mark.parametrize("completion", ["none", "kahale"])
def test_each_future_is_its_own_unit_of_price(completion):
    plain = chain(spot=np.nan)
    quotes = plain.quotes
    level = quotes["tau"].map({0.25: 1.0, 0.5: 1.4, 1.0: 0.7})
    seasonal = quotes.assign(**{name: level * quotes[name] for name in ("strike", "bid", "ask")})
    fits = [
        lvdist.calibrate(each, preset="paper-commodity", completion=completion, **MESH)
        for each in (plain, dataclasses.replace(plain, quotes=seasonal))
    ]
    assert vol_error(fits[0].surface) < 0.01  # mostly the error of the mesh
    np.testing.assert_allclose(fits[1].quotes["model_vol"], fits[0].quotes["model_vol"], atol=1e-4)


def test_linear_completion_overprices_the_wings_as_the_paper_found():
    quotes = lvdist.calibrate(chain(), preset="paper-commodity", completion="linear", **MESH).quotes
    assert np.median(quotes["error_bp"][quotes["y"] > 0.1]) > 100


def test_a_mesh_too_coarse_for_the_quotes_is_poor_and_says_why():
    fit = lvdist.calibrate(chain(), preset="paper", mesh_tau_step=0.2, mesh_y_step=0.2)
    assert fit.status == "poor"
    assert any("too coarse" in note and "mesh_y_step" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha1": 0.0}, "belongs to the paper's preset"),
        ({"preset": "paper", "method": "enkf"}, "is a Tikhonov method"),
        ({"preset": "paper", "error_bars": True}, "no error bars"),
        ({"preset": "paper", "y_weight": 2.0}, "alpha1 to alpha3"),
        ({"preset": "paper", "mesh_tau_step": 1e-6}, "too large"),
    ],
)
def test_settings_that_cannot_take_effect_are_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        lvdist.calibrate(chain(), **settings)
