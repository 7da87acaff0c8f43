"""`lvdist paper`: the paper's two synthetic experiments."""

from typing import Annotated

import typer

from lvdist.cli.progress import with_progress
from lvdist.cli.summary import figure, print_list, print_table
from lvdist.wording import counted

_FOOTNOTE = """
Distance is ‖σ − true σ‖ / ‖true σ‖ over the quoted points; the paper does not define its own.
With α4 = α5 = 1e5 as printed, the minimum itself lies part of the way back to the observed spot."""


def command(
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for the plots.")] = "lvdist-paper",
    draws: Annotated[int, typer.Option(min=1, metavar="N", help="How many draws of the noise.")] = 10,
) -> None:
    """Run the paper's synthetic experiments, and set our figures beside its own."""
    from lvdist.paper import experiment_plots as plots
    from lvdist.paper.experiments import FIRST, SECOND
    from lvdist.paper.figures import plot_folder, save
    from lvdist.paper.runs import WAYS, medians, run

    folder, written = plot_folder(out), []
    for number, experiment in enumerate((FIRST, SECOND), 1):
        done = [
            {way: run(experiment, way, seed) for way in WAYS}
            for seed in with_progress(range(draws), experiment.name)
        ]
        print(
            f"{experiment.name}: {len(experiment.exact_prices)} calls with 1% noise; the spot is "
            f"{experiment.true_spot:g} but observed as {experiment.observed_spot:g}. "
            f"Medians of {counted(draws, 'draw')}.\n"
        )
        rows = [["the paper", *experiment.reported]]
        for way in WAYS:
            spot, error, distance = medians(experiment, [draw[way] for draw in done])
            turns = len(done[0][way].spots)
            shown = [format(spot, "#.5g"), figure(error, ".3%"), figure(distance, ".3f")]
            rows.append([way, *shown, str(turns) if turns > 1 else "joint"])
        print_table(["", "spot", "spot error", "distance", "turns"], rows, text_columns=1)
        print()
        for plot in (plots.slices, plots.convergence, plots.surfaces):
            path = folder / f"experiment-{number}-{plot.__name__}.png"
            written.append(str(save(plot(experiment, done[0]), path)))
    print(_FOOTNOTE.strip())
    print_list("Plots, of the first draw:", written)
