"""An inversion beside the same one by the first release, whose code comes from this repository."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import OURS, Options, say, spread
from peers import HERE

_RELEASE = "c496244"
_PIPELINE = HERE / "marmousi-iteration.toml"
_SMALL = ("survey.source_x.count=2", "survey.receiver_x.count=8", "stage.iterations=2")
_BAND = "stage.band=[2, 6]"
_READ = (
    "import daskfwi, json, sys; run = daskfwi.open_run(sys.argv[1]); "
    "print(json.dumps({name: run[name].values.tolist() for name in sys.argv[2:]}))"
)
_RECORDS = ("seconds", "hessian_seconds", "simulations", "model_error")


def beside_the_release(options: Options) -> None:
    """Marmousi II at 2-6 Hz, Hessians included, beside the first release, on all cores."""
    with tempfile.TemporaryDirectory(prefix="daskfwi-") as name:
        folder = Path(name)
        command = ["git", "archive", _RELEASE, "daskfwi"]
        archive = subprocess.run(command, cwd=HERE.parent, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        for code in (HERE.parent, folder):  # This compiles the kernels.
            records_of(code, _PIPELINE, _SMALL)
        pipeline, overrides = options.pipeline or _PIPELINE, (_BAND, *_SMALL * options.small)
        contenders = {OURS: HERE.parent, _RELEASE: folder}
        rounds = [
            {name: records_of(code, pipeline, overrides) for name, code in contenders.items()}
            for _ in range(options.repeats)
        ]
    seconds = {
        name: np.array([np.mean(run[name]["seconds"]) for run in rounds]) for name in contenders
    }
    for name, records in rounds[0].items():
        say(
            name,
            f"{spread(seconds[name], ' s an iteration')}; {len(records['seconds'])} iterations, "
            f"{sum(records['simulations'])} simulations, error {records['model_error'][-1]:.2%}",
        )
        say("  each Hessian", f"{np.median(_builds(records)):.2f} s")
    say("speed-up", spread(seconds[_RELEASE] / seconds[OURS], "x"))


def _builds(records: dict[str, list[float]]) -> list[float]:
    """Return the seconds of each Hessian. An iteration that builds none takes next to no time."""
    times = records["hessian_seconds"]
    return [seconds for seconds in times if seconds > 0.1 * max(times)]


def records_of(code: Path, pipeline: Path, overrides: tuple[str, ...]) -> dict[str, list[float]]:
    """Run a pipeline by the package in the folder `code`, and return each iteration's records."""

    def python(*arguments: str) -> bytes:
        return subprocess.check_output([sys.executable, *arguments], cwd=code)

    with tempfile.TemporaryDirectory(prefix="daskfwi-") as out:
        settings = [word for override in overrides for word in ("--set", override)]
        python("-m", "daskfwi", "run", str(pipeline.resolve()), "--out", out, *settings)
        return json.loads(python("-c", _READ, out, *_RECORDS))
