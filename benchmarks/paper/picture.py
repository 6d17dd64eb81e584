"""Draw the README's picture, from the runs of `reproduce.py marmousi-quick direct reduced`."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import daskfwi as fwi
from daskfwi.report import plot_models


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/marmousi-quick"))
    folder = parser.parse_args().runs
    ours, reduced = (fwi.open_run(folder / name) for name in ("direct", "reduced"))
    models = {
        "True": ours["true_velocity"],
        "Start": ours["initial_velocity"],
        "Reduced FWI": reduced["velocity"],
        "daskfwi": ours["velocity"],
    }
    figure = plot_models(models, figure=Figure(), columns=2, width=13, limits=(1400, 4700))
    figure.savefig(Path(__file__).parents[2] / "docs" / "marmousi.png", dpi=100)


if __name__ == "__main__":
    main()
