"""Zarr stores on any file system: versioned, checksummed, and readable by plain xarray.

Every chunk carries a CRC-32C and is always written, and the fill value is NaN. So a chunk that is
corrupt or truncated fails to decode, one that is missing reads as NaN, and `read` rejects both.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from numpy.typing import DTypeLike, NDArray
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import FsspecStore

from daskfwi.errors import DaskfwiError, StoreError

FORMAT_VERSION = 1
Location = str | os.PathLike[str]
_FLUSHES_AT_ONCE = 16


class DamagedStoreError(StoreError):
    """A chunk that is missing, truncated or corrupted."""


def to_url(location: Location) -> str:
    """Return an fsspec URL as it is, and a local path as one that holds on every worker."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve())


def exists(url: str) -> bool:
    with reading(url):
        system, path = fsspec.url_to_fs(url)
        system.invalidate_cache(path)
        return bool(system.exists(path))


def children(url: str) -> list[str]:
    """Return the names in a folder, or none if it is absent."""
    if not exists(url):
        return []
    with reading(url):
        system, path = fsspec.url_to_fs(url)
        entries = system.ls(path, detail=False)
    return sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries)


def remove(url: str) -> None:
    with writing(url), contextlib.suppress(FileNotFoundError):
        system, path = fsspec.url_to_fs(url)
        system.invalidate_cache(path)
        system.rm(path, recursive=True)


def flush(url: str) -> None:
    """Make the files in a local folder outlast a power cut. Object stores do so unasked."""
    if "://" in url:
        return
    files = [Path(folder, name) for folder, _, names in os.walk(url) for name in names]
    # Flushes that wait together share one commit of the file system's journal.
    with writing(url), ThreadPoolExecutor(_FLUSHES_AT_ONCE) as pool:
        list(pool.map(_flush_file, files))


def _flush_file(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
        os.fsync(file.fileno())


def reading(url: object) -> contextlib.AbstractContextManager[None]:
    """Turn a failure to read into a `StoreError`."""
    return _explained("read", url, "Check the path and your access to it")


def writing(url: object) -> contextlib.AbstractContextManager[None]:
    """Turn a failure to write into a `StoreError`."""
    return _explained("write to", url, "Check that it is writable and has free space")


@contextlib.contextmanager
def _explained(action: str, url: object, remedy: str) -> Iterator[None]:
    try:
        yield
    except (DaskfwiError, MemoryError):
        raise
    except Exception as error:  # Each fsspec backend raises classes of its own.
        if not Path(_shown(url)).is_absolute():
            remedy += ", and for an object store the bucket, endpoint and credentials"
        cause = getattr(error, "strerror", None) or error
        raise StoreError(
            f"Cannot {action} {_shown(url)}: {cause}. {remedy}. Then repeat the command: a run "
            "resumes from its last checkpoint."
        ) from error


def _shown(url: object) -> str:
    return str(url).removeprefix("file://")


class _RemoteStore(FsspecStore):
    def __str__(self) -> str:
        return str(self.fs.unstrip_protocol(self.path))

    async def delete_dir(self, prefix: str) -> None:
        if prefix or "/" in self.path:
            await super().delete_dir(prefix)
        else:  # The root is a bucket, which a recursive removal would take with it.
            await Store.delete_dir(self, prefix)


def _zarr_store(url: str, writable: bool = True) -> str | FsspecStore:
    """Lend Zarr our connection. Given a URL, it opens one for each thread and closes none."""
    if "://" not in url:
        return url
    system, path = fsspec.url_to_fs(url)
    return _RemoteStore(AsyncFileSystemWrapper(system, asynchronous=True), not writable, path)


def create_group(url: str, kind: str, attrs: Mapping[str, Any] | None = None) -> zarr.Group:
    """Start an empty store, replacing what was there."""
    header = {"daskfwi": kind, "format_version": FORMAT_VERSION, **(attrs or {})}
    with writing(url):
        return zarr.create_group(_zarr_store(url), overwrite=True, attributes=header, zarr_format=3)


def open_group(url: str, kind: str, writable: bool = False) -> zarr.Group:
    with reading(url):
        try:
            store = _zarr_store(url, writable)
            group = zarr.open_group(store, mode="r+" if writable else "r", use_consolidated=False)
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
        shuffle="shuffle",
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
    url = _shown(array.store_path)
    with reading(url):
        try:
            values = np.asarray(array[region])
        except (ValueError, RuntimeError) as error:
            raise DamagedStoreError(f"A chunk of {url} is truncated or corrupt.") from error
    # A lost chunk is NaN throughout, and the maximum is the quickest way to meet one.
    if values.size and np.isnan(values.real.max()):
        raise DamagedStoreError(f"A chunk of {url} is missing.")
    return values


def array_in(group: zarr.Group, name: str) -> zarr.Array:
    url = _shown(group.store_path)
    with reading(url):
        try:
            array = group[name]
        except (KeyError, ValueError) as error:
            raise DamagedStoreError(f"{url} has lost its array {name!r}.") from error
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
        zarr.consolidate_metadata(_zarr_store(url))
