"""Draw the README's picture, from the runs of `cases.py FOLDER marmousi`."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import daskfwi as fwi
from daskfwi.report import plot_models


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the folder of those runs")
    folder = parser.parse_args().results
    ours, ordinary = (
        fwi.open_run(folder / f"marmousi.{kind}.run") for kind in ("defaults", "multiscale")
    )
    models = {
        "True": ours["true_velocity"],
        "Start": ours["initial_velocity"],
        "Ordinary FWI": ordinary["velocity"],
        "daskfwi": ours["velocity"],
    }
    figure = plot_models(models, figure=Figure(), columns=2, width=13, limits=(1400, 4700))
    figure.savefig(Path(__file__).parents[1] / "docs" / "marmousi.png", dpi=100)


if __name__ == "__main__":
    main()
