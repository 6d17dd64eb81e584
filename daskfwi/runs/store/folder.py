"""The folder of a run. docs/stores.md describes its format.

Only `run.json` and `checkpoint.npz` say what the run is and how far it has come, and each is
replaced in one step. All else is written first, and counts only once they refer to it.
"""

import functools
import io
import json
import math
import zipfile
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from daskfwi._version import __version__
from daskfwi.core import locations, stores
from daskfwi.core.graphs import lazy_array, ordered_sum, split, task
from daskfwi.core.labels import coordinate
from daskfwi.core.parameters import GATHER_DIMS
from daskfwi.core.survey import Survey
from daskfwi.errors import StoreError, password_in
from daskfwi.hessian.greens import Compute
from daskfwi.inversion.data.gathers import live_traces
from daskfwi.inversion.problem import Problem
from daskfwi.runs.store.checkpoint import RUN_VERSION, Checkpoint
from daskfwi.runs.store.saved_models import SavedModels

_HEADER, _CHECKPOINT, _MODELS, _SHOTS, _SCRATCH, _REPORT = _NAMES = (
    "run.json", "checkpoint.npz", "models.zarr", "shots.zarr", "scratch", "report.html",
)  # fmt: skip


class RunStore:
    """Reads and writes the files of one run: its settings, checkpoint, models and shots."""

    def __init__(self, location: stores.Location) -> None:
        self.url = stores.to_url(location)
        self.models = SavedModels(f"{self.url}/{_MODELS}")
        self.scratch = f"{self.url}/{_SCRATCH}"
        self.report = f"{self.url}/{_REPORT}"

    def header(self) -> dict[str, Any] | None:
        """Return what the run was started with, or None if there is no run here."""
        content = self._read(_HEADER)
        if content is None:
            return None
        try:
            header = dict(json.loads(content))
        except (ValueError, TypeError) as error:
            raise StoreError(
                f"{self.url}/{_HEADER} is damaged. Restore it, or start a new run."
            ) from error
        stores.check_version(header, "run", self.url, RUN_VERSION)
        return header

    def checkpoint(self) -> Checkpoint | None:
        """Return the state after the last saved iteration, or None before there is one."""
        content = self._read(_CHECKPOINT)
        if content is None:
            return None
        url = f"{self.url}/{_CHECKPOINT}"
        if _claims_too_much(content):
            raise StoreError(
                f"The checkpoint {url} is damaged: it does not hold what it claims to. Restore it "
                "from a backup, or start a new run from the last model in models.zarr."
            )
        return Checkpoint.from_bytes(content, url)

    def require_vacant(self) -> None:
        """Refuse a folder in which a new run would replace somebody's files."""
        taken = sorted(set(stores.children(self.url)) & set(_NAMES))
        if taken:
            raise StoreError(
                f"{self.url} is not a run, but holds {', '.join(taken)}, which a run would "
                "replace. Choose another output folder."
            )

    def write_header(self, name: str, settings: dict[str, Any]) -> None:
        """Record what the run is started with, which a later command is compared to."""
        if password := password_in(self.url):  # A URL without a folder gives its host for a name.
            name = name.replace(f":{password.rpartition('/')[2]}@", ":***@")
        header = {
            "daskfwi": "run",
            "format_version": RUN_VERSION,
            "written_by": __version__,
        }
        self._replace(
            _HEADER, json.dumps(header | {"name": name, "settings": settings}, indent=1).encode()
        )

    def save(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint. From then on its iteration counts."""
        self._replace(_CHECKPOINT, checkpoint.to_bytes())

    def discard_checkpoint(self) -> None:
        """Remove the checkpoint, so that the run starts over."""
        locations.remove_tree(f"{self.url}/{_CHECKPOINT}")

    def save_report(self, page: str) -> None:
        """Replace the run's HTML report."""
        self._replace(_REPORT, page.encode())

    def import_shots(self, problem: Problem, compute: Compute) -> None:
        """Copy the samples into the run, chunk by chunk. Traces that are not live become zero."""
        group = stores.create_group(f"{self.url}/{_SHOTS}", "shots")
        positions = Survey.of(problem.shots).coords
        attrs = {"coordinates": " ".join(positions)}
        for name, description in {
            **positions,
            "time": coordinate("time", problem.times),
        }.items():
            stores.put(group, name, xr.Variable(*description))
        for name, traces in problem.traces.items():
            _import(traces.data, group, name, attrs, compute)
        stores.consolidate(f"{self.url}/{_SHOTS}")

    def with_stored_shots(self, problem: Problem) -> Problem:
        """Return the problem with its samples read from the run's own copy."""
        group, shots = stores.open_group(f"{self.url}/{_SHOTS}", "shots"), problem.shots
        for name, traces in problem.traces.items():
            array = stores.array_in(group, name)
            if array.shape != traces.shape:
                raise stores.DamagedStoreError(f"{array.store_path} has not the shots' shape.")
            chunks = tuple(map(split, array.shape, array.chunks))
            read = functools.partial(stores.read, array)
            values = lazy_array("read-shots", read, chunks, array.dtype)
            shots = shots.assign({name: (GATHER_DIMS, values)})
        return replace(problem, shots=shots)

    def _read(self, name: str) -> bytes | None:
        return locations.read_file(f"{self.url}/{name}")

    def _replace(self, name: str, content: bytes) -> None:
        locations.replace_file(self.url, name, content)


def _claims_too_much(archive: bytes) -> bool:
    """Tell whether an archive is broken, or would have NumPy allocate more than it can hold."""
    claimed = 0
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as members:
            if sum(member.file_size for member in members.infolist()) > len(archive):
                return True
            for member in members.infolist():
                with members.open(member) as file:
                    if np.lib.format.read_magic(file) != (1, 0):
                        return True
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                claimed += max(abs(math.prod(shape)) * max(dtype.itemsize, 1), *shape, 0)
    except Exception:  # A damaged archive can fail in any of its parsers.
        return True
    return claimed > 2 * len(archive)  # The long axis of an empty array is counted too.


def _import(
    values: Any, group: zarr.Group, name: str, attrs: dict[str, str], compute: Compute
) -> None:
    sizes = dict(zip(GATHER_DIMS, values.shape, strict=True))
    if isinstance(values, np.ndarray):  # written from here, since a graph must not carry it
        array = stores.create_array(group, name, sizes, {"shot": 1}, attrs=attrs)
        for shot in range(len(values)):
            _write_block(values[shot : shot + 1], array, np.s_[shot : shot + 1])
    else:
        shots, channels = max(values.chunks[0]), max(values.chunks[1])
        by_shot = channels == values.shape[1]
        chunks = {"shot": 1 if by_shot else shots, "receiver": channels}
        array = stores.create_array(group, name, sizes, chunks, attrs=attrs)
        blocks = da.rechunk(values, (shots, channels, -1)).to_delayed()
        work = [
            task(
                "import-shots",
                _write_block,
                block,
                array,
                np.s_[i * shots : (i + 1) * shots, j * channels : (j + 1) * channels],
            )
            for (i, j, _), block in np.ndenumerate(blocks)
        ]
        compute(ordered_sum("imported", work))


def _write_block(block: NDArray, array: zarr.Array, region: Any) -> int:
    stores.write(array, region, np.where(live_traces(block)[..., None], block, 0))
    return len(block)
