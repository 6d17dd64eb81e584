"""Checks on the xarray objects that the figures are given."""

from collections.abc import Sequence

import xarray as xr

from daskfwi.errors import InputError


def as_runs(runs: xr.Dataset | Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """One run or several, as a list."""
    listed = list(runs) if isinstance(runs, Sequence) else [runs]
    if not listed or not all(isinstance(run, xr.Dataset) for run in listed):
        raise InputError(
            f"Expected a run's Dataset or a list of them, found {runs!r:.80}. "
            "Open a run with daskfwi.open_run."
        )
    return listed


def run_name(run: xr.Dataset, index: int) -> str:
    """The name the user gave a run, or else one from its place in a list."""
    return str(run.attrs.get("name") or f"Run {index + 1}")


def require(dataset: xr.Dataset, *names: str) -> None:
    """Raise InputError unless `dataset` has all these variables or coordinates."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"Expected a Dataset with {', '.join(names)}, found {type(dataset).__name__}."
        )
    if missing := [name for name in names if name not in dataset.variables]:
        found = ", ".join(sorted(map(str, dataset.variables))) or "nothing"
        raise InputError(f"The Dataset lacks {', '.join(missing)}. It holds {found}.")
