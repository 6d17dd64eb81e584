"""Works out the keys of [data] with which some files can be read."""

import contextlib
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core.labels import components_in
from daskfwi.core.survey import Survey
from daskfwi.errors import InputError
from daskfwi.formats.files import kind_of
from daskfwi.formats.shots.depths import DEEPEST_STREAMER, HeightsError
from daskfwi.formats.shots.reader import interpret_shots
from daskfwi.inversion.arrivals.picking import (
    evenly,
    late_shots,
    pick_shots,
    picked_traces,
    record_numbers,
)
from daskfwi.pipeline.first_breaks import tabled_picks
from daskfwi.pipeline.proposal.lines import channel_runs, on_main_line
from daskfwi.pipeline.proposal.measures import Sample, Spectra

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".geo")
#: What a table's name holds, if it is meant for that key. The first match counts.
_TABLE_NAMES = {
    "corrections": "correct",
    "picks": "pick",
    "geometry": "geom",
    "source_stations": "^(shot|source|src)",
    "receiver_stations": "^(rec|rcv|geoph)",
}
_FEWEST_SOURCES_ON_LINE, _FEWEST_RECEIVERS_ON_LINE = 0.75, 0.25  # as shares of all


@dataclass
class Reading:
    """Keys of [data], the reason for each, and the shots and picks that they give."""

    files: list[Path]
    keys: dict[str, Any]
    reasons: dict[str, str] = field(default_factory=dict)
    dimensions: int = 3
    #: The files that are left out, because their shots lie off the line of the others.
    strays: list[Path] = field(default_factory=list)
    shots: xr.Dataset = field(init=False)
    notes: list[str] = field(init=False)
    picks: xr.DataArray = field(init=False)

    def propose(self, key: str, value: Any, reason: str) -> None:
        """Set a key, unless the user has."""
        if key not in self.keys:
            self.keys[key], self.reasons[key] = value, reason

    def read(self) -> None:
        """Read the shots with the keys so far."""
        self.shots, self.notes = self.opened()

    def opened(self, **others: Any) -> tuple[xr.Dataset, list[str]]:
        """Return the shots and the reader's notes, for the keys so far and some `others`."""
        keys = {k: v for k, v in self.keys.items() if k not in ("picks", "source", "spreading")}
        with warnings.catch_warnings():  # `check` shows those that the final keys still give.
            warnings.simplefilter("ignore")
            return interpret_shots(
                self.files, dimensions=self.dimensions, numbered=True, **keys | others
            )

    @cached_property
    def sample(self) -> Sample:
        """Some traces with their picks. Ask for it once those are final."""
        return Sample.of(self.shots, self.picks.to_numpy())

    @cached_property
    def spectra(self) -> Spectra:
        return Spectra.of(self.sample)


def work_out(files: list[Path], tables: Sequence[Path], given: Mapping[str, Any]) -> Reading:
    """Read shot `files`, with any `tables` that the user named and any keys that are `given`."""
    reading = Reading(files, dict(given), dict.fromkeys(given, "as given"))
    _find_tables(reading, tables)
    try:
        _find_datum(reading)
    except InputError as error:
        raise InputError(
            f"{error} `init` takes tables beside the records, and any key of [data] as --set "
            "KEY=VALUE."
        ) from None
    _find_line(reading)
    if kind_of(files[0]) == "seg2" and _starts_before_shot(reading.shots):
        reading.propose(
            "delay", "before", "the nearest traces are quiet for as long as the headers' delay"
        )
    reading.read()
    _state_datum(reading)
    if "picks" in reading.keys:
        reading.picks = tabled_picks(reading.keys["picks"], reading.shots)
    else:
        reading.picks = pick_shots(reading.shots)
        _correct_triggers(reading)
    _find_component(reading)
    return reading


def station_depths(shots: xr.Dataset) -> NDArray:
    """Return z of all sources and receivers."""
    survey = Survey.of(shots)
    return np.concatenate([survey.sources[:, 0], survey.stations[:, 0]])


def _find_tables(reading: Reading, named: Sequence[Path]) -> None:
    for table in named:
        reading.propose(_key_for(table) or "geometry", table, "named with the records")
    if kind_of(reading.files[0]) in ("zarr", "netcdf"):
        return
    positioned = {"geometry", "source_stations", "receiver_stations"} & set(reading.keys)
    for table in sorted(reading.files[0].parent.iterdir()):
        key = _key_for(table)
        wanted = key == "corrections" or (key not in (None, "picks") and not positioned)
        is_table = table.suffix.lower() in TABLE_SUFFIXES and table not in reading.files
        if key and wanted and is_table and kind_of(table) == "text":
            reading.propose(key, table, "found beside the records")


def _key_for(table: Path) -> str | None:
    return next(
        (k for k, name in _TABLE_NAMES.items() if re.search(name, table.name.lower())), None
    )


def _find_datum(reading: Reading) -> None:
    """Read the shots, below the highest station if their elevations are heights on land."""
    try:
        reading.read()
    except HeightsError:
        pass
    else:
        depths = station_depths(reading.shots)
        # Sources and receivers that share one positive elevation stand on a plain.
        taken_as_depths = any("from positive elevations" in note for note in reading.notes)
        if not (taken_as_depths and np.ptp(depths) == 0 and depths[0] > DEEPEST_STREAMER):
            return
    heights = -station_depths(reading.opened(datum=0.0)[0])
    reason = "the highest station, if the headers' elevations are heights and not depths"
    reading.propose("datum", float(np.round(heights.max(), 3)), reason)
    reading.read()


def _state_datum(reading: Reading) -> None:
    """Write down the datum that the reader chooses by itself for surveyed relief."""
    depths = station_depths(reading.shots)
    if "datum" not in reading.keys and depths.min() == 0 < depths.max():
        heights = -station_depths(reading.opened(datum=0.0)[0])
        if heights.max() > 0 and np.allclose(heights.max() - heights, depths):
            reading.propose("datum", float(heights.max()), "z = 0 is at the highest station")


def _find_component(reading: Reading) -> None:
    """Take traces for vertical geophones if they were recorded on land, and no header objects."""
    depths = Survey.of(reading.shots).stations[:, 0]
    on_land = "datum" in reading.keys or depths.min() <= 0
    on_land = kind_of(reading.files[0]) == "seg2" or (on_land and not reading.spectra.noiseless)
    if on_land and "pressure" in reading.shots and "component" not in reading.keys:
        with contextlib.suppress(InputError):  # The headers call them hydrophones.
            reading.shots, _ = reading.opened(component="velocity_z")
            reading.propose("component", "velocity_z", "on land, vertical geophones are assumed")
    found = components_in(reading.shots)
    reading.propose("component", found if found[1:] else found[0], "by the headers, or by default")


def _find_line(reading: Reading) -> None:
    """Make the survey 2D if most of it lies on a line, and keep the files and channels on that."""
    shots = reading.shots
    survey = Survey.of(shots)
    if len(survey.dims) == 2:
        reading.dimensions = 2
        return
    sources, receivers = on_main_line(survey)
    strays = set()
    if not sources.all():
        if "file" not in shots.coords or sources.mean() < _FEWEST_SOURCES_ON_LINE:
            return
        files = shots["file"].to_numpy()
        strays = set(files[~sources])
        if strays & set(files[sources]):  # Only whole files can be left out.
            return
    if survey.moving:
        receivers = receivers[sources]
    if not receivers.all():
        if survey.moving or "channel" not in shots.coords or "channels" in reading.keys:
            return
        # A line that crosses this one has a few channels near it too, but no long run of them.
        runs = channel_runs(shots["channel"].to_numpy()[receivers])
        runs = [run for run in runs if len(run) > receivers.size / 10]
        if not runs or receivers.mean() < _FEWEST_RECEIVERS_ON_LINE:
            return
        text = ", ".join(f"{run[0]}-{run[-1]}" for run in runs)
        reading.propose("channels", text, "the others lie off the line of the shots")
    reading.strays = [file for index, file in enumerate(reading.files) if index in strays]
    reading.files = [file for file in reading.files if file not in reading.strays]
    reading.dimensions = 2


def _starts_before_shot(shots: xr.Dataset) -> bool:
    """Tell whether a positive delay is the time that was recorded before the shot."""
    times, survey = shots["time"].to_numpy(), Survey.of(shots)
    if times[0] <= 0:
        return False
    peaks = []
    for shot in evenly(len(survey.sources), 5):
        nearest = np.argsort(np.linalg.norm(survey.spread[shot] - survey.sources[shot], axis=1))[:3]
        traces = np.nan_to_num(picked_traces(shots)[shot].to_numpy()[nearest])
        peaks += times[np.abs(traces).argmax(axis=1)].tolist()
    return bool(np.median(peaks) - times[0] > 0.9 * times[0])


def _correct_triggers(reading: Reading) -> None:
    picks = reading.picks
    if not (late := late_shots(picks)):
        return
    records = record_numbers(picks)
    if "corrections" in reading.keys or not records:
        warnings.warn(f"The triggers are off in {late}. Add them to `corrections`.", stacklevel=2)
        return
    rows = [
        {"record": record, "time": float(f"{-error:.3g}")}
        for record, error in zip(records, picks["trigger_error"].values, strict=True)
        if error
    ]
    reading.propose("corrections", rows, "these records' first breaks show bad triggers")
    reading.read()
    reading.picks = pick_shots(reading.shots)
