"""The paper's figures of its synthetic experiments."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lvdist.paper.experiments import Experiment
from lvdist.paper.figures import add_legend, panels
from lvdist.paper.runs import AS_PRINTED, DEFAULT, FREE_SPOT, Run

_COLOURS = {AS_PRINTED: "tab:orange", FREE_SPOT: "tab:green", DEFAULT: "tab:blue"}


def slices(experiment: Experiment, runs: Mapping[str, Run]) -> Figure:
    figure, axes = panels(
        f"{experiment.name}: local vol at each maturity", len(experiment.tau), -(-len(experiment.tau) // 2)
    )
    y = np.linspace(experiment.y[0], experiment.y[-1], 200)
    for panel, tau in zip(axes, experiment.tau, strict=True):
        panel.plot(
            experiment.y, experiment.true_vol(tau, experiment.y), "ko:", mfc="none", ms=4, label="truth"
        )
        for way, run in runs.items():
            panel.plot(y, experiment.recovered_vol(run.surfaces[-1], tau, y), color=_COLOURS[way], label=way)
        panel.set(title=f"τ = {tau:.1f}", xlabel="log(strike / true spot)", ylabel="σ", ylim=(0.1, 0.7))
    add_legend(figure)
    return figure


def convergence(experiment: Experiment, runs: Mapping[str, Run]) -> Figure:
    figure, (spot, distance) = panels(f"{experiment.name}: the spot and the surface, turn by turn", 2, 2)
    spot.axhline(experiment.true_spot, color="black", ls=":", label="truth")
    for way, run in runs.items():
        distances = [experiment.distance(surface) for surface in run.surfaces]
        if way == DEFAULT:
            spot.axhline(run.spots[-1], color=_COLOURS[way], label=way)
            distance.axhline(distances[-1], color=_COLOURS[way])
        else:
            spot.plot([experiment.observed_spot, *run.spots], "o-", color=_COLOURS[way], ms=4, label=way)
            distance.plot(range(1, len(distances) + 1), distances, "o-", color=_COLOURS[way], ms=4)
    if experiment.reported_spots:
        spot.plot(experiment.reported_spots, "s--", color="grey", ms=4, label="the paper's table")
    spot.set(xlabel="turns", ylabel="spot")
    distance.set(xlabel="turns", ylabel="distance from the true surface", ylim=(0, None))
    add_legend(figure, 3)
    return figure


def surfaces(experiment: Experiment, runs: Mapping[str, Run]) -> Figure:
    tau, y = np.meshgrid(
        np.linspace(0, experiment.tau[-1], 91)[1:], np.linspace(experiment.y[0], experiment.y[-1], 100)
    )
    turns = runs[FREE_SPOT].surfaces
    shown = {
        f"{FREE_SPOT}, turn {turn + 1}": experiment.recovered_vol(turns[turn], tau, y)
        for turn in (0, len(turns) // 2, len(turns) - 1)
    }
    shown[DEFAULT] = experiment.recovered_vol(runs[DEFAULT].surfaces[-1], tau, y)
    shown["truth"] = experiment.true_vol(tau, y)
    figure, axes = panels(f"{experiment.name}: local vol as the spot is adjusted", len(shown), 3)
    for panel, (title, vol) in zip(axes, shown.items(), strict=True):
        colours = panel.pcolormesh(y, tau, vol, vmin=0.2, vmax=0.5)
        panel.set(title=title, xlabel="log(strike / true spot)", ylabel="τ")
        panel.grid(False)
    figure.colorbar(colours, ax=axes, label="σ", extend="both")
    return figure
