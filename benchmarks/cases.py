"""Invert other solvers' shots with the defaults, beside ordinary FWI at equal simulations.

Each case is a folder with shots, models and a job.toml. Missing cases are made first, with Devito,
from .venv-peers or the interpreter that DASKFWI_PEERS names. Every run leaves a small result file
and is not repeated, so the command can be stopped and resumed. The table goes to standard output.
"""

import argparse
import bisect
import json
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from contenders import Contest
from peers import peer_python
from surveys.designs import HELD_OUT, TUNING
from surveys.files import write_case

from daskfwi.errors import DaskfwiError

#: The cases of the outside make.py, each with the keys that its user would add.
OUTSIDE: dict[str, list[str]] = {
    "lens": [],
    "good-start": [],
    "marmousi": [],
    "land": [],
    "camembert": [],
    "from-3-hz": [],
    "streamer": [],
    "bursts": [],
    "uneven": ["wavelet.estimate=each"],
    "point-source": ["data.spreading=point"],
    "elastic": [],
    "density": [],
    "attenuation": [],
}
GROUPS = {"outside": list(OUTSIDE), "tuning": list(TUNING), "held-out": list(HELD_OUT)}
BASELINES = ("one-band", "multiscale")
_SPARE_BUDGET = 1.1  # A baseline's bands still suit a budget that is smaller by this factor.

Result = dict[str, Any]


@dataclass
class Case:
    """A case's folder, and the folder for the results of all cases."""

    folder: Path
    results: Path

    @property
    def name(self) -> str:
        return self.folder.name

    def make(self, maker: Path | None) -> None:
        if (self.folder / "job.toml").exists():
            return
        print(f"{self.name}: shooting", file=sys.stderr)
        if self.name not in OUTSIDE:
            write_case((TUNING | HELD_OUT)[self.name](), self.folder)
        elif maker is None or not (maker / "make.py").is_file():
            raise FileNotFoundError("Give the folder that holds its make.py, with --maker.")
        else:
            command = [peer_python(), "-B", maker / "make.py", self.folder.parent, self.name]
            subprocess.run(command, check=True, stdout=sys.stderr)

    def run_defaults(self, again: bool) -> None:
        if again or not self._saved("defaults"):
            self._record("defaults", self._contest.defaults)

    def run_baselines(self, again: bool) -> None:
        if not (defaults := self._saved("defaults")):
            raise FileNotFoundError("Run the defaults first, since they set the budget.")
        budget = defaults["simulations"]
        if again or not self._baseline("one-band", budget):
            self._record("one-band", lambda out: self._contest.one_band(budget, out))
        if again or not self._baseline("multiscale", budget):
            costs = np.diff(self._saved("one-band")["simulations"], prepend=0)
            affordable = budget // int(np.median(costs))
            self._record(
                "multiscale", lambda out: self._contest.multiscale(budget, affordable, out)
            )

    def row(self) -> list[str]:
        """Return the cells of the table. The better of the defaults and ordinary FWI is bold."""
        name = f"`{self.name}`" + (", held out" if self.name in HELD_OUT else "")
        if not (defaults := self._saved("defaults")):
            return [name, *["n/a"] * 5]
        ours, budget = defaults["error_left"], defaults["simulations"]
        found = [(*end, kind) for kind in BASELINES if (end := self._baseline(kind, budget))]
        cells = [name, f"{ours:.2f}", f"{budget:,}", defaults["verdict"] or "n/a"]
        if len(found) < len(BASELINES):
            return [*cells, "n/a", "n/a"]
        theirs, spent, kind = min(found)
        cells += [f"{theirs:.2f}", f"{spent:,}, {kind.replace('-', ' ')}"]
        better = 1 if ours <= theirs else 4
        cells[better] = f"**{cells[better]}**"
        return cells

    def _baseline(self, kind: str, budget: int) -> tuple[float, int] | None:
        """Return the error left and the simulations of the first iterate to reach the budget."""
        saved = self._saved(kind)
        if not saved or saved["budget"] < budget:
            return None
        if len(saved["tops"]) > 1 and saved["budget"] > _SPARE_BUDGET * budget:
            return None
        spent = saved["simulations"]
        last = min(bisect.bisect_left(spent, budget), len(spent) - 1)
        return saved["error_left"][last], spent[last]

    @cached_property
    def _contest(self) -> Contest:
        return Contest.of(self.folder / "job.toml", OUTSIDE.get(self.name, []))

    def _saved(self, kind: str) -> Result:
        path = self.results / f"{self.name}.{kind}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def _record(self, kind: str, run: Callable[[Path], Result]) -> None:
        print(f"{self.name}: {kind}", file=sys.stderr)
        self.results.mkdir(parents=True, exist_ok=True)
        draft = self.results / f"{self.name}.{kind}.tmp"
        draft.write_text(json.dumps(run(draft.with_suffix(".run"))))
        draft.replace(draft.with_suffix(".json"))


def table(cases: list[Case]) -> str:
    head = ["Case", "Error left", "Simulations", "Verdict", "By ordinary FWI", "Its simulations"]
    rows = [head, ["---"] * len(head), *(case.row() for case in cases)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    known = [name for group in GROUPS.values() for name in group]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the cases are, or are to be made")
    parser.add_argument(
        "names",
        nargs="*",
        metavar="CASE",
        help=f"by default all that exist or can be made, of: {', '.join([*GROUPS, *known])}",
    )
    parser.add_argument("--maker", type=Path, help="the folder of the outside cases' make.py")
    parser.add_argument("--results", type=Path, help="by default `results`, among the cases")
    parser.add_argument("--only", choices=["make", "defaults", "baseline", "table"])
    parser.add_argument("--again", action="store_true", help="repeat runs that have a result")
    options = parser.parse_intermixed_args()
    names = [name for given in options.names for name in GROUPS.get(given, [given])] or [
        name
        for name in known
        if name not in OUTSIDE or options.maker or (options.folder / name).exists()
    ]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no case {unknown[0]!r}. Choose among {', '.join(known)}.")
    results = options.results or options.folder / "results"
    cases = [Case(options.folder / name, results) for name in dict.fromkeys(names)]
    failed = False
    for case in cases if options.only != "table" else ():
        try:
            case.make(options.maker)
            if options.only in (None, "defaults"):
                case.run_defaults(options.again)
            if options.only in (None, "baseline"):
                case.run_baselines(options.again)
        except (DaskfwiError, FileNotFoundError, subprocess.CalledProcessError) as error:
            print(f"{case.name} is left out. {error}", file=sys.stderr)
            failed = True
    if options.only != "make":
        print(table(cases))
    sys.exit(failed)


if __name__ == "__main__":
    main()
