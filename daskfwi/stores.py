"""Zarr stores on any file system: versioned, checksummed, and readable by plain xarray.

Every chunk carries a CRC-32C and is always written, and the fill value is NaN. So a chunk that is
corrupt or truncated fails to decode, one that is missing reads as NaN, and `read` rejects both.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from daskfwi.errors import StoreError

FORMAT_VERSION = 1
Location = str | os.PathLike[str]


class DamagedStoreError(StoreError):
    """A chunk that is missing, truncated or corrupted."""


def to_url(location: Location) -> str:
    """Return an fsspec URL as it is, and a local path as one that holds on every worker."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve())


def exists(url: str) -> bool:
    system, path = fsspec.url_to_fs(url)
    system.invalidate_cache(path)
    return bool(system.exists(path))


def children(url: str) -> list[str]:
    """Return the names in a folder, or none if it is absent."""
    if not exists(url):
        return []
    system, path = fsspec.url_to_fs(url)
    return sorted(entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False))


def remove(url: str) -> None:
    system, path = fsspec.url_to_fs(url)
    system.invalidate_cache(path)
    with writing(url), contextlib.suppress(FileNotFoundError):
        system.rm(path, recursive=True)


@contextlib.contextmanager
def writing(url: object) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to {url}: {error.strerror or error}. Free some space or make it "
            "writable, then repeat the command; the last checkpoint is intact."
        ) from error


def create_group(url: str, kind: str, attrs: Mapping[str, Any] | None = None) -> zarr.Group:
    """Start an empty store, replacing what was there."""
    header = {"daskfwi": kind, "format_version": FORMAT_VERSION, **(attrs or {})}
    with writing(url):
        return zarr.create_group(url, overwrite=True, attributes=header, zarr_format=3)


def open_group(url: str, kind: str, writable: bool = False) -> zarr.Group:
    try:
        group = zarr.open_group(url, mode="r+" if writable else "r", use_consolidated=False)
    except (FileNotFoundError, ValueError) as error:
        raise DamagedStoreError(f"{url} is missing or is not a store of {kind}.") from error
    check_version(group.attrs, kind, url)
    return group


def check_version(header: Mapping[str, Any], kind: str, url: str) -> None:
    if header.get("daskfwi") != kind:
        raise StoreError(f"{url} is not a daskfwi store of {kind}. Choose another path.")
    if header.get("format_version") != FORMAT_VERSION:
        raise StoreError(
            f"{url} has format version {header.get('format_version')}, and this daskfwi reads "
            f"version {FORMAT_VERSION}. Upgrade daskfwi."
        )


def create_array(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Mapping[str, int] | None = None,
    dtype: DTypeLike = np.float32,
    attrs: Mapping[str, Any] | None = None,
    dense: bool = False,
) -> zarr.Array:
    """Add an array of floats. `dense` spends more time on compression, for rounded values."""
    codec = BloscCodec(
        cname="zstd" if dense else "lz4",
        clevel=3,
        shuffle="bitshuffle" if dense else "shuffle",
        typesize=np.dtype(dtype).itemsize,
    )
    with writing(group.store_path):
        return group.create_array(
            name,
            shape=tuple(sizes.values()),
            chunks=tuple(max(min((chunks or {}).get(dim, n), n), 1) for dim, n in sizes.items()),
            dtype=np.dtype(dtype),
            fill_value=np.nan,
            compressors=(codec, Crc32cCodec()),
            dimension_names=tuple(sizes),
            attributes=dict(attrs or {}),
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
            overwrite=True,
        )


def put(group: zarr.Group, name: str, values: xr.Variable | xr.DataArray) -> None:
    """Add a small array whole."""
    dtype = values.dtype if values.dtype.kind in "fc" else float
    sizes = {str(dim): size for dim, size in values.sizes.items()}
    write(create_array(group, name, sizes, dtype=dtype, attrs=values.attrs), ..., values.to_numpy())


def write(array: zarr.Array, region: Any, values: NDArray) -> None:
    """Write whole chunks. Doing so twice does no harm."""
    with writing(array.store_path):
        array[region] = values


def read(array: zarr.Array, region: Any = ...) -> NDArray:
    """Read from an array that holds no NaN, unless it is damaged."""
    try:
        values = np.asarray(array[region])
    except (ValueError, RuntimeError) as error:
        raise DamagedStoreError(f"A chunk of {array.store_path} is corrupt: {error}") from error
    # A lost chunk is NaN throughout, and the maximum is the quickest way to meet one.
    if values.size and np.isnan(values.real.max()):
        raise DamagedStoreError(f"A chunk of {array.store_path} is missing.")
    return values


def array_in(group: zarr.Group, name: str) -> zarr.Array:
    try:
        array = group[name]
    except (KeyError, ValueError) as error:
        raise DamagedStoreError(f"{group.store_path} has lost its array {name!r}.") from error
    assert isinstance(array, zarr.Array)
    return array.with_config({"write_empty_chunks": True})


def get(group: zarr.Group, name: str) -> xr.Variable:
    """Read a small array whole: the reverse of `put`."""
    array = array_in(group, name)
    return xr.Variable(dims_of(array), read(array), dict(array.attrs))


def dims_of(array: zarr.Array) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or ())


def consolidate(url: str) -> None:
    """Gather a finished store's metadata, which `xarray.open_zarr` looks for first."""
    with writing(url), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(url)
