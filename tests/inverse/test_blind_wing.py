import dataclasses

import lvdist
from lvdist.paper.experiments import SECOND
from tests.inverse.chains import chain


def is_guided(fit):
    return any("say little of the vol" in note for note in fit.notes)


def test_noisy_calls_take_their_left_wing_from_their_right():
    fit = lvdist.calibrate(dataclasses.replace(SECOND.chain(0), spot=SECOND.true_spot))
    at_money, far_left = fit.surface.local_vol(0.3, [0.0, -0.6])
    assert is_guided(fit)
    assert at_money < 0.29 and 0.33 < far_left < 0.47  # 0.26 and 0.40 in truth


def test_noisy_puts_do_not_mirror_their_skew_or_chase_their_noise():
    for seed in range(5):
        fit = lvdist.calibrate(chain("P", strikes=range(50, 220, 5), half_spread=0, noise=0.01, seed=seed))
        assert is_guided(fit)
        assert 0.15 < fit.surface.local_vol(0.5, 0.6) < 0.3  # near 0.23 in truth, and 0.5 on the left


def test_a_wing_that_is_quoted_is_left_to_its_quotes():
    for each in (chain("CP"), chain("P"), chain("C", half_spread=0.001, strikes=range(55, 150, 5))):
        assert not is_guided(lvdist.calibrate(each))


def test_a_prior_surface_takes_the_mirrors_place():
    calls = chain("C", strikes=range(105, 150, 5))
    alone, given = lvdist.calibrate(calls), lvdist.calibrate(calls, prior=lvdist.calibrate(chain()).surface)
    assert is_guided(alone) and not is_guided(given)
    assert given.surface.local_vol(1.0, -0.3) > alone.surface.local_vol(1.0, -0.3)
