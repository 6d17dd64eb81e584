"""Write models and shots as big-endian SEG-Y with IEEE floats."""

import math
import struct
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from daskfwi.core.labels import components_in
from daskfwi.core.lines import MapLine
from daskfwi.core.parameters import QUANTITIES
from daskfwi.errors import InputError
from daskfwi.formats.files import replacing
from daskfwi.formats.segy.reader import FIELDS
from daskfwi.formats.segy.structure import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES
from daskfwi.formats.shots.stores import TRACE_CODES

_INT16, _UINT16, _INT32 = 2**15 - 1, 2**16 - 1, 2**31 - 1
_BATCH_BYTES = 2**28  # of shots computed together


def write_segy_model(model: xr.DataArray, spacing: Mapping[str, float], path: Path) -> None:
    """Write one trace for each column, with the depth step as the sample interval."""
    dims = [dim for dim in "yxz" if dim in model.dims]
    line = MapLine.from_attrs(model.attrs)
    per_metre, parts = _depth_sampling(spacing["z"], path)
    unit = "METRES" if per_metre == 1 else "MILLIMETRES"
    title, units = QUANTITIES[str(model.name)]
    quantity = (title if units == "1" else f"{title} in {units}").upper()
    # The standard fields round the grid, so the textual header states it exactly.
    text = [f"{quantity}. SAMPLES ARE DEPTHS; THE INTERVAL IS IN {unit}"]
    text += [
        f"GRID {d.upper()} N={model.sizes[d]} D={spacing[d]!r} O={float(model[d][0])!r}"
        for d in dims
    ]
    if line:
        text += ["LINE E={!r} N={!r}".format(*line.origin), f"LINE AZIMUTH={line.azimuth!r}"]
    x, y = np.meshgrid(model["x"].values, model["y"].values if "y" in dims else [0.0])
    map_xy, scalar = _integers(np.stack((line or MapLine()).to_map(x, y)), _INT32)
    delay = model["z"].values[:1] * (per_metre / 1000)  # Its unit is 1000 of the interval's.
    top, top_scalar = _integers(np.clip(delay, -_INT16, _INT16), _INT16)
    if parts > 1:
        text.append(f"{parts} SAMPLES TO EACH STEP OF THE GRID, INTERPOLATED LINEARLY")
    interval, crosslines = spacing["z"] * per_metre / parts, np.arange(1, x.shape[1] + 1)
    values = model.transpose(*dims).values.reshape(*x.shape, -1)
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(_file_header(text, (values.shape[2] - 1) * parts + 1, interval, x.shape[1]))
        for row, section in enumerate(values):
            fields = {
                f"{name}_{c}": map_xy[i, row]
                for name in ("cdp", "source", "receiver")
                for i, c in enumerate("xy")
            }
            fields |= {"sequence": row * crosslines.size + crosslines, "crossline": crosslines}
            fixed = {"coordinate_scalar": scalar, "delay": top, "time_scalar": top_scalar}
            samples = _refined(section, parts)
            file.write(_traces(samples, interval, {**fields, **fixed, "inline": row + 1}))


def _depth_sampling(step: float, path: Path) -> tuple[int, int]:
    """The interval's units to a metre, and the samples to a step, that fit two signed bytes."""
    least = math.ceil(step * 1000 / _INT16 - 1e-9)
    if least > 1 and step == round(step) <= _INT16:
        per_metre, parts = 1, 1
        told = "its interval is in metres, and programs such as segyio show depths in km"
    else:
        whole = (n for n in range(least, 2 * least) if abs(math.remainder(step * 1000, n)) < 1e-6)
        per_metre, parts = 1000, next(whole, max(least, 1))
        told = f"it has samples every {step / parts:g} m, interpolated between the nodes"
    if least > 1:
        warnings.warn(f"{path}: the depth step is over {_INT16} mm, so {told}.", stacklevel=4)
    elif abs(round(step * 1000) / (step * 1000) - 1) > 1e-3:
        warnings.warn(
            f"Most programs will round the depth step of {path}, {step:g} m, to whole millimetres. "
            "The other formats keep it exactly.",
            stacklevel=4,
        )
    return per_metre, parts


def _refined(section: np.ndarray, parts: int) -> np.ndarray:
    """Traces with `parts` samples to each step. The nodes keep their values exactly."""
    samples = np.empty((len(section), (section.shape[1] - 1) * parts + 1), np.float32)
    samples[:, ::parts] = section
    for part in range(1, parts):
        samples[:, part::parts] = section[:, :-1] + np.diff(section) * (part / parts)
    return samples


def write_segy_shots(shots: xr.Dataset, interval: float, path: Path) -> None:
    """Write shot after shot. `interval` is in seconds. All-NaN traces are flagged dead."""
    names = components_in(shots)
    components = xr.Dataset({name: shots[name].variable for name in names})
    fields, present = _shot_fields(shots)
    start = float(shots["time"][0])
    delay, time_scalar = _integers(np.array([start * 1000]), _INT16)
    if abs(delay[0] / abs(time_scalar) / 1000 - start) > 0.05 * interval:
        raise InputError(f"SEG-Y cannot hold a first sample at {start:g} s. Write .zarr instead.")
    fields |= {"delay": delay, "time_scalar": time_scalar}
    text = [
        "SHOT RECORDS. LENGTHS IN METRES. RECORD 9-12, CHANNEL 13-16",
        *(f"TRACE CODE {TRACE_CODES[name]} IN 29-30: {name.upper()}" for name in names),
        "SOURCE X 73-76, Y 77-80, DEPTH 49-52",
        "RECEIVER X 81-84, Y 85-88, ELEVATION 41-44 (NEGATIVE BELOW THE SURFACE)",
    ]
    count, receivers, samples = components[names[0]].shape
    codes = np.array([TRACE_CODES[name] for name in names])
    batch = int(np.clip(_BATCH_BYTES // (4 * codes.size * receivers * samples), 1, 4 * CPU_COUNT))
    if chunks := components[names[0]].chunks:  # whole chunks, so that none is computed twice
        batch = -(-batch // chunks[0][0]) * chunks[0][0]
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(_file_header(text, samples, interval * 1e6, receivers * codes.size))
        written = 0
        for first in range(0, count, batch):
            block = components.isel(shot=slice(first, first + batch)).compute()
            for shot in range(first, min(first + batch, count)):
                traces = np.stack([block[name].values[shot - first] for name in names], axis=1)
                dead = np.isnan(traces).all(axis=2)
                # The code for a dead trace names no component, so one stands for a whole receiver.
                keep = ~dead
                keep[:, 0] |= dead.all(axis=1)
                at = receiver, component = np.nonzero(keep & present[shot, :, None])
                own = {
                    k: np.broadcast_to(v, present.shape)[shot, receiver] for k, v in fields.items()
                }
                own["trace_code"] = np.where(dead[at], 2, codes[component])
                own["sequence"] = written + 1 + np.arange(receiver.size)
                written += receiver.size
                file.write(_traces(np.where(dead[at][:, None], 0, traces[at]), interval * 1e6, own))


def _shot_fields(shots: xr.Dataset) -> tuple[dict[str, Any], np.ndarray]:
    """Header values that broadcast to (shot, receiver), and which traces have a position."""
    sizes = {dim: shots.sizes[dim] for dim in ("shot", "receiver")}
    sx, sy, sz, rx, ry, rz = (
        shots.variables.get(f"{end}_{c}", xr.Variable((), 0.0)).set_dims(sizes).values.astype(float)
        for end in ("source", "receiver")
        for c in "xyz"
    )
    present = np.isfinite(sx + sy + sz + rx + ry + rz)
    line = MapLine.from_attrs(shots.attrs) or MapLine()
    on_map = np.where(present, [*line.to_map(sx, sy), *line.to_map(rx, ry)], 0)
    horizontal, coordinate_scalar = _integers(on_map, _INT32)
    vertical, elevation_scalar = _integers(np.where(present, [sz, -rz], 0), _INT32)
    offset = np.where(present, np.copysign(np.hypot(rx - sx, ry - sy), rx - sx), 0)
    error = np.abs(horizontal / abs(coordinate_scalar) - on_map).max()
    if error > 1e-4 * np.abs(offset).max() > 0:
        warnings.warn(
            f"SEG-Y moves positions by up to {error:.2g} m. A .zarr store keeps them exactly.",
            stacklevel=4,
        )
    names = ("source_x", "source_y", "receiver_x", "receiver_y")
    return dict(zip(names, horizontal, strict=True)) | {
        "shot": np.arange(1, sizes["shot"] + 1)[:, None],
        "channel": np.arange(1, sizes["receiver"] + 1),
        "offset": np.rint(offset),
        "source_depth": np.maximum(vertical[0], 0),
        "source_elevation": np.maximum(-vertical[0], 0),
        "receiver_elevation": vertical[1],
        "coordinate_scalar": coordinate_scalar,
        "elevation_scalar": elevation_scalar,
    }, present


def _integers(values: np.ndarray, limit: int) -> tuple[np.ndarray, int]:
    """Integers and their SEG-Y scalar: the coarsest that is exact, or else the finest that fits."""
    largest = np.abs(values).max()
    if not largest <= limit:
        raise InputError(f"A position or delay of {largest:g} is too large for a SEG-Y header.")
    for factor in (1, 10, 100, 1000, 10000):
        integers = np.rint(values * factor)
        if np.abs(integers / factor - values).max() < 1e-8 or largest * factor * 10 > limit:
            break
    return integers.astype(np.int32), -factor if factor > 1 else 1


def _short(value: float) -> int:
    """A value for a two-byte field, or 0 (unknown) if it does not fit."""
    return round(value) if value <= _UINT16 else 0


def _file_header(text: Sequence[str], samples: int, interval: float, ensemble: int) -> bytes:
    """Revision 1, unless the sample count or the interval needs the wider fields of revision 2."""
    whole = abs(_short(interval) / interval - 1) < 1e-9
    revision = 1 if whole and max(samples, round(interval)) <= _INT16 else 2
    lines = ["WRITTEN BY DASKFWI", *text]
    lines += [""] * (38 - len(lines))
    lines += ["SEG Y REV1" if revision == 1 else "SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    header = bytearray(FILE_HEADER_BYTES)
    cards = "".join(f"C{n:2} {line:76.76}" for n, line in enumerate(lines, 1))
    header[:TEXT_BYTES] = cards.encode("cp037")
    fields: list[tuple[int, str, float]] = [
        (3213, "H", _short(ensemble)),
        (3217, "H", _short(interval)),
        (3221, "H", _short(samples)),
        (3225, "H", 5),  # IEEE floats
        (3255, "H", 1),  # metres
        (3501, "B", revision),
        (3503, "H", 1),  # traces of one length
    ]
    if revision == 2:
        fields += [(3269, "I", samples), (3273, "d", interval), (3297, "I", 0x01020304)]
    for position, kind, value in fields:
        struct.pack_into(">" + kind, header, position - 1, value)
    return bytes(header)


def _traces(samples: np.ndarray, interval: float, fields: Mapping[str, Any]) -> bytes:
    count, length = samples.shape
    fields = {
        "trace_code": 1,
        "coordinate_units": 1,
        "samples": _short(length),
        "interval": _short(interval),
        **fields,
    }
    record = np.dtype(
        {
            "names": [*fields, "data"],
            "formats": [*(">" + FIELDS[name][1] for name in fields), (">f4", (length,))],
            "offsets": [*(FIELDS[name][0] - 1 for name in fields), TRACE_HEADER_BYTES],
        }
    )
    raw = bytearray(count * record.itemsize)
    traces = np.frombuffer(raw, record)
    for name, values in {**fields, "data": samples}.items():
        traces[name] = values
    return bytes(raw)
