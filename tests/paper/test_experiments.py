import json

import numpy as np
import pytest
from typer.testing import CliRunner

import lvdist
from lvdist.cli import build_app
from lvdist.dupire.grid import Y_GRID
from lvdist.paper.experiments import FIRST, SECOND
from lvdist.paper.runs import AS_PRINTED, DEFAULT, FREE_SPOT, medians, run

DRAWS = range(1000, 1010)


def test_the_papers_flat_start_is_at_the_distance_worked_out_by_hand():
    flat = lvdist.Surface([1.0], Y_GRID, np.full((1, len(Y_GRID)), 0.45), [1.0], [1.0])
    assert len(FIRST.exact_prices) == 155
    assert FIRST.distance(flat) == pytest.approx(0.37, abs=0.005)


def test_the_first_experiment_as_a_file_of_calls(tmp_path):
    tables = [
        FIRST.chain(seed).quotes[["tau", "strike", "price"]].assign(date=f"2020-03-{day:02}")
        for day, seed in zip((2, 3, 4, 5, 6, 9, 10, 11, 12, 13), DRAWS, strict=True)
    ]
    files = [str(tmp_path / f"{number}.csv") for number in range(len(tables))]
    for table, file in zip(tables, files, strict=True):
        table.assign(asset="X", type="C", spot=0.95).to_csv(file, index=False)
    archive = str(tmp_path / "surfaces.zarr")
    done = CliRunner().invoke(build_app(), ["calibrate", *files, "--archive", archive, "--adjust-spot"])
    assert done.exit_code == 0, done.output
    stored = lvdist.open_archive(archive)
    distances = [FIRST.distance(stored.lvdist.surface(asset="X", date=day)) for day in stored["date"].values]
    assert len(distances) == 10 and np.median(distances) <= 0.08 and max(distances) < 0.13
    assert np.median(np.abs(stored["spot"] - 1)) <= 0.001
    assert (stored["observed_spot"] == 0.95).all() and (stored["status"] == 1).all()
    assert json.loads(stored["weights"].values[0, 0])["alpha5"] > 0


@pytest.mark.parametrize("way", [DEFAULT, FREE_SPOT])
def test_the_second_experiment_finds_its_spot(way):
    _, error, distance = medians(SECOND, [run(SECOND, way, seed) for seed in DRAWS[:3]])
    assert error < 0.005 and distance < 0.1


def test_the_papers_alternation_climbs_to_the_spot_unless_alpha_4_and_5_hold_it_back():
    free, held = run(FIRST, FREE_SPOT, 0), run(FIRST, AS_PRINTED, 0)
    assert np.all(np.diff(free.spots[:5]) > 0)
    assert free.spots[-1] == pytest.approx(0.999, abs=0.002)
    assert 0.98 < held.spots[-1] < 0.995


def test_the_command_prints_both_tables_and_draws_the_plots(tmp_path):
    done = CliRunner().invoke(build_app(), ["paper", "--out", str(tmp_path / "plots"), "--draws", "1"])
    assert done.exit_code == 0, done.output
    spots = [float(line.split()[2]) for line in done.stdout.splitlines() if line.startswith(DEFAULT)]
    assert spots == pytest.approx([1, 2200], rel=0.005)
    assert "0.999" in done.stdout and "0.13" in done.stdout
    plots = list((tmp_path / "plots").iterdir())
    assert len(plots) == 6 and all(plot.read_bytes().startswith(b"\x89PNG") for plot in plots)
