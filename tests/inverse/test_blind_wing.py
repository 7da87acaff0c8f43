import dataclasses

import numpy as np

import lvdist
from lvdist.inverse.blind_wing import NOTE
from lvdist.paper.experiments import SECOND
from tests.inverse.chains import chain


def test_noisy_calls_take_their_left_wing_from_their_right():
    fit = lvdist.calibrate(dataclasses.replace(SECOND.chain(0), spot=SECOND.true_spot))
    assert NOTE in fit.notes
    at_money, far_left = fit.surface.local_vol(0.3, [0.0, -0.6])
    assert at_money < 0.29 and 0.33 < far_left < 0.47  # 0.26 and 0.40 in truth


def test_a_left_wing_that_is_quoted_is_left_to_its_quotes():
    for each in (chain("CP"), chain("P"), chain("C", half_spread=0.001, strikes=range(55, 150, 5))):
        assert NOTE not in lvdist.calibrate(each).notes


def test_a_prior_surface_takes_the_mirrors_place():
    calls = chain("C", strikes=range(105, 150, 5))
    alone, guided = lvdist.calibrate(calls), lvdist.calibrate(calls, prior=lvdist.calibrate(chain()).surface)
    assert NOTE in alone.notes and NOTE not in guided.notes
    assert np.all(guided.surface.local_vol(1.0, -0.3) > alone.surface.local_vol(1.0, -0.3))
