"""Say what is in a file and how it is understood."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskfwi.core.labels import components_in
from daskfwi.errors import InputError, without_passwords
from daskfwi.formats.archives import detached, unpacked
from daskfwi.formats.containers import loaded, open_labelled
from daskfwi.formats.files import PathLike, existing, foreign_format, is_zarr, kind_of, shot_files
from daskfwi.formats.models.datasets import MODELS
from daskfwi.formats.models.grids import likely_byte_order, read_npy
from daskfwi.formats.models.reader import interpret_model, read_model
from daskfwi.formats.models.rsf import header_of, open_rsf
from daskfwi.formats.remote import local_path
from daskfwi.formats.segy.reader import delays, read_headers, sample_blocks
from daskfwi.formats.segy.structure import SAMPLE_FORMATS, SegyStructure, read_structure
from daskfwi.formats.shots.reader import interpret_shots, read_shots
from daskfwi.formats.text import read_table, read_text
from daskfwi.formats.units import model_unit
from daskfwi.formats.wavelets import read_wavelet

Facts = dict[str, str]

_BLOCK = 2**20  # values summed at a time
_HEADER_LINES = 6
_SHOWN_FIELDS = ("shot", "channel", "offset", "inline", "crossline", "coordinate_scalar")
_READERS: dict[str, Callable[..., Any]] = {
    "shots": read_shots,
    "a model": read_model,
    "a wavelet": read_wavelet,
}


def describe(path: PathLike, **settings: Any) -> str:
    """Describe a file or a named model: its contents, and how daskfwi would read it.

    `settings` are any keywords of `read_model`, `read_shots` and `read_wavelet`. A file that is
    usable as none of these is still described, with the reason; a damaged one is an error.
    """
    known = {key for reader in _READERS.values() for key in _keywords(reader)}
    if unknown := sorted(set(settings) - known):
        raise InputError(f"There is no setting `{unknown[0]}`. Choose from {sorted(known)}.")
    if isinstance(path, str) and path in MODELS:
        model, notes = interpret_model(path, **_own(settings, "a model"))
        return _section(path, _statistics(_blocks(model.values))[0] | _model_facts(model, notes))
    named, url = local_path(path), without_passwords(str(path))
    if named is None or not (named.is_file() or is_zarr(named)):
        files = shot_files(path)
        if len(files) > 1:
            return _describe_together(url, files, settings)
        path = files[0]
    file = existing(path)
    with unpacked(header_of(file)) as plain:
        facts, roles = _contents(plain, settings)
        if plain != file:
            facts = {"read through": plain.name} | facts
        sections = [_section(str(file) if named else url, facts)]
        for role in roles:
            try:
                understood = _understand(plain, role, _own(settings, role))
            except InputError as error:
                reason = str(error).replace(str(plain), "It")
                sections.append(f"Not usable as {role} as it stands\n  {reason}")
            else:
                return f"{sections[0]}\n\n{_section(f'Understood as {role}', understood)}"
    return "\n\n".join(sections)


def _describe_together(pattern: PathLike, files: list[Path], settings: dict[str, Any]) -> str:
    listed = _section(str(pattern), {"files": f"{len(files)}, {files[0].name} to {files[-1].name}"})
    try:
        for file in files:
            if kind_of(file) in ("segy", "su") and _is_model(read_structure(file)):
                raise InputError(f"{file.name} looks like a model. Describe it by itself.")
        understood = _understand(files, "shots", _own(settings, "shots"))
    except InputError as error:
        return f"{listed}\n\nNot usable as shots as it stands\n  {error}"
    return f"{listed}\n\n{_section('Understood as shots', understood)}"


def _keywords(reader: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]


def _own(settings: dict[str, Any], role: str) -> dict[str, Any]:
    own = {key: value for key, value in settings.items() if key in _keywords(_READERS[role])}
    if own.get("units") and bool(model_unit(own["units"])) != (role == "a model"):
        del own["units"]  # a velocity for models, a length for shots
    return own


def _section(title: str, facts: Facts) -> str:
    rows = (f"  {name:<24}{text}".replace("\n", "\n" + " " * 26) for name, text in facts.items())
    return "\n".join(
        [title, *(row for row, text in zip(rows, facts.values(), strict=True) if text)]
    )


def _contents(path: Path, settings: dict[str, Any]) -> tuple[Facts, list[str]]:
    """What the file holds, and what it might serve as, likeliest first."""
    if not settings.get("shape") and (name := foreign_format(path)):
        return {"format": f"{name}, which daskfwi does not read"}, []
    match kind_of(path):
        case "segy" | "su":
            return _trace_contents(path)
        case "seg2":
            return {"format": "SEG-2"}, ["shots"]
        case "netcdf" | "zarr":
            return _labelled_contents(path)
        case "rsf":
            header, values = open_rsf(path)
            keys = ("n", "d", "o", "label", "unit")
            axes = [
                " ".join(f"{k}{n}={header[f'{k}{n}']}" for k in keys if f"{k}{n}" in header)
                for n in range(1, values.ndim + 1)
            ]
            facts = {"format": f"RSF, {values.dtype.name}", "axes": "\n".join(axes)}
        case "npy":
            values = read_npy(path)
            facts = {"format": f"NumPy, {values.dtype.name}"}
        case "text":
            try:
                table = read_table(path)
                values = table.numbers()
            except InputError as error:
                lines = len(read_text(path).splitlines())
                return {"format": f"text, {lines} lines", "not all numbers": str(error)}, []
            facts = {"format": "text", "columns": ", ".join(table.names)}
        case _:
            values, facts = _raw_contents(path, settings.get("dtype"))
    facts["shape"] = " x ".join(map(str, values.shape))
    if kind_of(path) == "npy" and settings.get("geometry"):
        return facts | _statistics(_blocks(values))[0], ["shots"]
    narrow = values.squeeze().ndim < 2 or 2 in values.shape
    statistics, least = _statistics(_blocks(values))
    roles = ["a model"]
    if kind_of(path) in ("npy", "text") and not settings.get("shape"):
        roles = ["a wavelet"] if narrow else roles
        # Several wavelets swing about zero, which no model does, whatever marks its gaps.
        if not narrow and least < 0 and values.ndim == 2 and _swings(values[:, 1:][:4096]):
            roles = ["a wavelet"]
    return facts | statistics, roles


def _swings(values: np.ndarray) -> bool:
    """Whether values are negative in other ways than by one number that marks gaps."""
    return np.unique(values[values < 0]).size > 1


def _is_model(structure: SegyStructure) -> bool:
    """Whether traces have a sign like velocities, and are not gathers with many sources."""
    for _, block in sample_blocks(structure):
        if _swings(block):
            return False
        if (block > 0).any():
            break
    else:
        return False
    headers = read_headers(structure)
    sources, receivers = (
        np.unique(headers[f"{end}_x"] + 1j * headers[f"{end}_y"]).size
        for end in ("source", "receiver")
    )
    return not (1 < sources <= structure.traces / 2 and receivers > 1)


def _raw_contents(path: Path, dtype: str | None) -> tuple[np.ndarray, Facts]:
    try:
        kind = np.dtype(dtype) if dtype else likely_byte_order(path, np.dtype("<f4"))
    except TypeError as error:
        raise InputError(f'`dtype` is {dtype!r}. Give a type such as "float32".') from error
    size = path.stat().st_size
    if kind.kind not in "fiu" or size % kind.itemsize:
        raise InputError(
            f"{path} is in no known format, and its {size} bytes are not whole {kind.name} values. "
            "Check that it is complete, or set `dtype`."
        )
    order = "big" if kind.str[0] == ">" else "little"
    values = detached(np.memmap(path, kind, "r"), path)
    return values, {"format": f"raw, taken as {order}-endian {kind.name}"}


def _trace_contents(path: Path) -> tuple[Facts, list[str]]:
    structure = read_structure(path)
    headers = read_headers(structure)
    cards = [structure.text[i : i + 80] for i in range(0, len(structure.text), 80)]
    cards = ["".join(filter(str.isprintable, card)).strip() for card in cards]
    claimed = int(headers["samples"][0])
    name, order = "SEG-Y" if structure.start else "Seismic Unix", {">": "big", "<": "little"}
    facts = {
        "format": f"{name}, {order[structure.order]}-endian, {SAMPLE_FORMATS[structure.code][0]}",
        "traces": str(structure.traces),
        "samples": f"{structure.samples}"
        + (f" (trace headers say {claimed})" if claimed not in (0, structure.samples) else ""),
        "interval": f"{structure.interval:g} µs" if structure.interval else "not stored",
        "first sample": f"{_span(delays(headers) * 1000)} ms",
        **{
            key.replace("_", " "): _span(headers[key])
            for key in _SHOWN_FIELDS
            if headers[key].any()
        },
        "textual header": "\n".join([card for card in cards if len(card) > 4][:_HEADER_LINES]),
    }
    statistics, least = _statistics(block for _, block in sample_blocks(structure))
    roles = ["a model", "shots"] if least > 0 else ["shots"]
    roles = ["a model"] if _is_model(structure) else roles
    return facts | statistics, ["a wavelet"] if structure.traces == 1 else roles


def _labelled_contents(path: Path) -> tuple[Facts, list[str]]:
    with open_labelled(path) as dataset:
        arrays = {n: a for n, a in dataset.data_vars.items() if a.ndim and a.dtype.kind in "fiu"}
        facts = {
            "format": "Zarr" if path.is_dir() else "NetCDF",
            "arrays": "\n".join(f"{name} {dict(array.sizes)}" for name, array in arrays.items()),
        }
        if arrays:
            name = max(arrays, key=lambda name: arrays[name].size)
            blocks = (loaded(block, path).values for block in _slabs(arrays[name]))
            facts |= {"largest array": str(name)} | _statistics(blocks)[0]
        shots = components_in(dataset) and "time" in dataset.dims
        return facts, ["shots" if shots else "a model"]


def _blocks(values: np.ndarray) -> Iterable[np.ndarray]:
    return map(np.asarray, _slabs(values if values.ndim else values.reshape(1)))


def _slabs(values: Any) -> Iterable[Any]:
    step = max(1, _BLOCK * len(values) // max(values.size, 1))
    return (values[i : i + step] for i in range(0, len(values), step))


def _statistics(blocks: Iterable[np.ndarray]) -> tuple[Facts, float]:
    """Facts about the stored values, and the least of them."""
    least, greatest, total, bad = np.inf, -np.inf, 0.0, 0
    for block in blocks:
        finite = block[np.isfinite(block)].astype(np.float64)
        least, greatest = finite.min(initial=least), finite.max(initial=greatest)
        total, bad = total + np.abs(finite).sum(), bad + block.size - finite.size
    return {
        "values": f"{least:.7g} to {greatest:.7g}" if least <= greatest else "none",
        "sum of absolute values": repr(float(total)),
        "NaN or infinite": str(bad or ""),
    }, least


def _understand(path: Any, role: str, settings: dict[str, Any]) -> Facts:
    if role == "a wavelet":
        wavelet = read_wavelet(path, **settings)
        return {"shots": str(wavelet.sizes.get("shot", "")), "time": _axis(wavelet["time"])}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if role == "a model":
            facts = _model_facts(*interpret_model(path, **settings))
        else:
            facts = _shot_facts(*interpret_shots(path, **settings))
    told = (str(warning.message) for warning in caught if warning.category is UserWarning)
    return facts | {"warnings": "\n".join(dict.fromkeys(told)).replace(str(path), "It")}


def _shot_facts(shots: xr.Dataset, notes: list[str]) -> Facts:
    spread = "fixed" if shots["receiver_x"].ndim == 1 else "moving"
    names = sorted(str(name) for name in shots.coords if str(name)[-2:] in ("_x", "_y", "_z"))
    return {
        "shots": str(shots.sizes["shot"]),
        "receivers": f"{shots.sizes['receiver']}, {spread} spread",
        "components": ", ".join(components_in(shots)),
        "time": _axis(shots["time"]),
        **{name: f"{_span(shots[name].values)} m" for name in names},
        "line": _line(shots.attrs),
        "notes": "\n".join(notes),
    }


def _model_facts(model: xr.DataArray, notes: list[str]) -> Facts:
    unit = "" if model.name == "q" else f" {model.attrs['units']}"
    return {
        str(model.name): f"{model.values.min():.7g} to {model.values.max():.7g}{unit}",
        **{str(dim): _axis(model[dim]) for dim in model.dims},
        "line": _line(model.attrs),
        "notes": "\n".join(notes),
    }


def _line(attrs: dict[Any, Any]) -> str:
    if "line_origin" not in attrs:
        return ""
    east, north = attrs["line_origin"]
    return f"x = 0 at ({east:.2f}, {north:.2f}), azimuth {attrs['line_azimuth']:.4f} degrees"


def _axis(coordinate: xr.DataArray) -> str:
    values, unit = coordinate.values, coordinate.attrs["units"]
    step = np.ptp(values) / max(values.size - 1, 1)
    return f"{_span(values)} {unit}, {values.size} values {step:.7g} {unit} apart"


def _span(values: np.ndarray) -> str:
    """Name the ends of a range, without the rounding errors of rotated map coordinates."""
    ends = (round(float(end), 7) + 0.0 for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(dict.fromkeys(f"{end:.10g}" for end in ends))
