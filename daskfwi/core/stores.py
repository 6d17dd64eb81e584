"""Zarr stores on any file system: versioned, checksummed, and readable by plain xarray.

Every chunk carries a CRC-32C and is always written, and the fill value is NaN. So a chunk that is
corrupt or truncated fails to decode, one that is missing reads as NaN, and `read` rejects both.
"""

import itertools
import json
import math
import re
import uuid
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec

from daskfwi.core import locations
from daskfwi.core.locations import Location as Location
from daskfwi.core.locations import children as children
from daskfwi.core.locations import exists as exists
from daskfwi.core.locations import flush as flush
from daskfwi.core.locations import reading as reading
from daskfwi.core.locations import to_url as to_url
from daskfwi.core.locations import writing as writing
from daskfwi.core.zarr_backends import Backend, backend, local_chunks
from daskfwi.errors import ClusterError, StoreError

FORMAT_VERSION = 1
# Metadata, chunks, and the drafts of either that an interrupted write leaves.
_OWN_FILE = re.compile(r"(.*/)?(zarr\.json|c(\.\d+)*|(zarr|c)[.\w]*\.partial)")
_CODECS = [BytesCodec, BloscCodec, Crc32cCodec]
_TRUSTED_BYTES = 2**28  # what a read may allocate on the word of the metadata alone


class DamagedStoreError(StoreError):
    """A chunk that is missing, truncated or corrupted."""


def create_group(url: str, kind: str, attrs: Mapping[str, Any] | None = None) -> zarr.Group:
    """Start an empty store. It may replace one of ours, whole or damaged, and nothing else."""
    if reason := _foreign(url):
        raise StoreError(f"Will not replace {url}: {reason}. Move that, or choose another path.")
    header = {"daskfwi": kind, "format_version": FORMAT_VERSION, "store_id": uuid.uuid4().hex}
    with writing(url):
        for name in sorted(children(url), key=lambda name: name == "zarr.json"):
            locations.remove_tree(f"{url}/{name}")
        store = backend(url)
        store.store_id = header["store_id"]
        return zarr.create_group(store, attributes={**(attrs or {}), **header}, zarr_format=3)


def open_group(url: str, kind: str, writable: bool = False) -> zarr.Group:
    """Open a store of ours, once it is known to be of this kind and of a version we read."""
    with reading(url):
        store = backend(url, writable)
        try:
            group = zarr.open_group(
                store, mode="r+" if writable else "r", zarr_format=3, use_consolidated=False
            )
        except (FileNotFoundError, ValueError):
            raise DamagedStoreError(f"{url} is missing or is not a store of {kind}.") from None
    check_version(group.attrs, kind, url)
    store.store_id = group.attrs.get("store_id")
    return group


def remove(url: str) -> None:
    """Remove a store of ours, or those in a folder. Anything else stays where it is."""
    if not _foreign(url):
        locations.remove_tree(url)
    elif "zarr.json" not in (names := children(url)):
        for name in names:
            remove(f"{url}/{name}")


def _foreign(url: str) -> str | None:
    """Say why we cannot have written what is at `url`, or return None if we can."""
    names = set(locations.files_under(url))
    for name in sorted(names):
        if not _OWN_FILE.fullmatch(name):
            return f"it holds {name}, which daskfwi did not write" if name else "it is a file"
    for name in {"zarr.json"} & names or names:
        node = _metadata(f"{url}/{name}") if name.endswith("zarr.json") else {}
        # An array further down may be what is left of a store that was being removed.
        is_root = node and (name == "zarr.json" or node.get("node_type") == "group")
        if is_root and "daskfwi" not in node["attributes"]:
            return "it holds another program's store"
    return None


def _metadata(url: str) -> dict[str, Any]:
    """Return what a `zarr.json` says, or nothing if it is missing or damaged."""
    try:
        node = dict(json.loads(locations.read_file(url) or b""))
        return node | {"attributes": dict(node.get("attributes", {}))}
    except (ValueError, TypeError):
        return {}


def require_shared(node: zarr.Array | zarr.Group) -> None:
    """On a worker, prove that its path leads to the very store that the driver opened."""
    store = node.store
    if not (isinstance(store, Backend) and store.travelled):
        return
    for _ in range(2):
        found = _metadata(f"{store.url}/zarr.json")
        if found and found["attributes"].get("store_id") == store.store_id:
            store.travelled = False
            return
        if locations.is_local(store.url):  # Listing a folder makes NFS drop what it has cached.
            children(store.url.rpartition("/")[0] or store.url)
            children(store.url)
    raise ClusterError(
        f"A worker does not see the store that the driver has at {store.url}. Put it on a file "
        "system that all hosts mount at the same path, or on an object store whose credentials "
        "every worker has. If it was replaced meanwhile, open it again."
    )


def check_version(
    header: Mapping[str, Any], kind: str, url: str, newest: int = FORMAT_VERSION
) -> None:
    """Refuse a store of another kind, or one that a later release wrote."""
    if header.get("daskfwi") != kind:
        raise StoreError(f"{url} is not a daskfwi store of {kind}. Choose another path.")
    if header.get("format_version") not in range(1, newest + 1):
        raise StoreError(
            f"{url} has format version {header.get('format_version')}, and this daskfwi reads "
            f"up to version {newest}. Upgrade daskfwi."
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
    require_shared(group)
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
    require_shared(array)
    with writing(array.store_path):
        array[region] = values


def read(array: zarr.Array, region: Any = ...) -> NDArray:
    """Read from an array that holds no NaN, unless it is damaged."""
    url = str(array.store_path)
    require_shared(array)
    _require_backed(array, region)
    with reading(url):
        try:
            direct = local_chunks(array, region)
            values = np.asarray(array[region] if direct is None else direct)
        except (ValueError, RuntimeError) as error:
            raise DamagedStoreError(f"A chunk of {url} is truncated or corrupt.") from error
    # A lost chunk is NaN throughout, and the maximum is the quickest way to meet one.
    if values.size and np.isnan(values.real.max()):
        raise DamagedStoreError(f"A chunk of {url} is missing.")
    return values


def _require_backed(array: zarr.Array, region: Any) -> None:
    """Before a large read, see that its chunks exist and are of the size that is claimed."""
    parts = [part for part in np.index_exp[region] if part is not ...]
    spans = []
    for size, step, part in itertools.zip_longest(array.shape, array.chunks, parts):
        if isinstance(part, int | np.integer):
            part = slice(part, part + 1 or None)
        first, stop, _ = (part if isinstance(part, slice) else slice(None)).indices(size)
        spans.append(range(first // step, -(-stop // step)))
    chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
    counts = [max(span.stop - span.start, 0) for span in spans]
    if math.prod(counts) * max(chunk_bytes, 2**12) <= _TRUSTED_BYTES:
        return
    for number in range(math.prod(counts)):
        index = []
        for span, count in zip(spans, counts, strict=True):
            number, place = divmod(number, count)
            index.append(span.start + place)
        url = f"{array.store_path}/{array.metadata.encode_chunk_key(tuple(index))}"
        with reading(url):
            system, path = locations.resolve(url)
            start = system.cat_file(path, 0, 8) if exists(url) else b""
        # Blosc's header has the decoded size in its second four bytes.
        if int.from_bytes(start[4:], "little") != chunk_bytes:
            raise DamagedStoreError(
                f"A chunk of {array.store_path} is missing, or smaller than its metadata claim."
            )


def array_in(group: zarr.Group, name: str) -> zarr.Array:
    """Open an array as `create_array` makes them. Other codecs could unpickle what they read."""
    url = str(group.store_path)
    with reading(url):
        try:
            array = group[name]
        except (KeyError, ValueError, TypeError):
            raise DamagedStoreError(f"{url} has lost its array {name!r}.") from None
        if not (
            isinstance(array, zarr.Array)
            and [type(codec) for codec in getattr(array.metadata, "codecs", ())] == _CODECS
            and array.dtype.kind in "fc"
            and np.isnan(array.fill_value)
            and all(0 < c <= max(n, 1) for c, n in zip(array.chunks, array.shape, strict=True))
        ):
            raise DamagedStoreError(f"The array {name!r} of {url} is not as daskfwi wrote it.")
    return array.with_config({"write_empty_chunks": True})


def get(group: zarr.Group, name: str) -> xr.Variable:
    """Read a small array whole: the reverse of `put`."""
    array = array_in(group, name)
    return xr.Variable(dims_of(array), read(array), dict(array.attrs))


def dims_of(array: zarr.Array) -> tuple[str, ...]:
    """Return the names of a stored array's dimensions."""
    return tuple(getattr(array.metadata, "dimension_names", None) or ())


def consolidate(url: str) -> None:
    """Gather a finished store's metadata, which `xarray.open_zarr` looks for first."""
    with writing(url), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(backend(url))
