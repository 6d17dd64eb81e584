"""The objects through which Zarr reaches our stores. Given text, it would parse it as a URL."""

import asyncio
import contextlib
import itertools
import struct
import sys
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from fsspec import AbstractFileSystem
from numcodecs import Blosc
from numcodecs.checksum32 import CRC32C
from numpy.typing import NDArray
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from daskfwi.core import locations


class Backend(Store):
    """A store that knows its URL and its `store_id`, and whether it has left its process."""

    url: str
    store_id: object = None
    travelled = False

    def __str__(self) -> str:
        return self.url

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"travelled": True}

    async def delete_dir(self, prefix: str) -> None:
        self._check_writable()
        await asyncio.to_thread(locations.remove_tree, f"{self.url}/{prefix}".rstrip("/"))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(locations.children, f"{self.url}/{prefix}".rstrip("/")):
            if not name.endswith(".partial"):
                yield name


class _Local(Backend, LocalStore):
    def __init__(self, url: str | Path, *, read_only: bool = False) -> None:
        LocalStore.__init__(self, Path(url), read_only=read_only)
        self.url = str(url)

    async def set(self, key: str, value: Buffer) -> None:
        for pause in locations.PAUSES:
            with contextlib.suppress(PermissionError):
                return await super().set(key, value)
            await asyncio.sleep(pause)
        return await super().set(key, value)


class _Remote(Backend):
    """Any fsspec file system, through calls that take no path for a pattern."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, url: str, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.url = url
        system, self._root = locations.resolve(url)
        # An asynchronous connection serves all threads. Of the others, fsspec keeps one for each.
        self._shared = system if system.async_impl else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Remote) and self.url == other.url

    def _locate(self, key: str) -> tuple[AbstractFileSystem, str]:
        if self._shared is None:
            return locations.resolve(f"{self.url}/{key}")
        return self._shared, f"{self._root}/{key}"

    def _read(self, key: str) -> bytes | None:
        system, path = self._locate(key)
        system.invalidate_cache(path)
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return bytes(system.cat_file(path))
        return None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("Our chunks carry a checksum, and are only read whole.")
        content = await asyncio.to_thread(self._read, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(locations.exists, f"{self.url}/{key}")

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(lambda: locations.pipe(*self._locate(key), value.to_bytes()))

    async def delete(self, key: str) -> None:
        await self.delete_dir(key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(locations.files_under, self.url):
            if name.startswith(prefix):
                yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def backend(url: str, writable: bool = True) -> Backend:
    """Return the object through which Zarr reaches the store at a path or URL."""
    kind = _Local if locations.is_local(url) else _Remote
    return kind(url, read_only=not writable)


def local_chunks(array: zarr.Array, region: Any) -> NDArray | None:
    """Return ``array[region]`` if that is whole, sound chunks of a local store of ours, or None.

    They are read several times faster so than through Zarr's event loop and its threads.
    """
    codecs = [codec.to_dict() for codec in getattr(array.metadata, "codecs", ())]
    if (
        not isinstance(array.store, _Local)
        or [codec["name"] for codec in codecs] != ["bytes", "blosc", "crc32c"]
        or codecs[0].get("configuration") != {"endian": sys.byteorder}
        or (spans := _whole_chunks(array, region)) is None
    ):
        return None
    steps, folder = array.chunks, Path(array.store.url, array.path)
    values = np.empty([span.stop - span.start for span in spans], array.dtype)
    chunk = values if values.shape == steps else np.empty(steps, array.dtype)
    for corner in itertools.product(*spans):
        index = tuple(first // step for first, step in zip(corner, steps, strict=True))
        if not _decode(folder / array.metadata.encode_chunk_key(index), chunk):
            return None
        if chunk is not values:
            offsets = (first - span.start for first, span in zip(corner, spans, strict=True))
            part = values[tuple(slice(a, a + n) for a, n in zip(offsets, steps, strict=True))]
            part[...] = chunk[tuple(map(slice, part.shape))]
    return values[0] if type(region) is int else values


def _whole_chunks(array: zarr.Array, region: Any) -> list[range] | None:
    """Return where the chunks of a row, a box or everything start, unless that cuts a chunk."""
    if region is ...:
        region = ()
    elif type(region) is int and array.ndim > 1 and 0 <= region < array.shape[0]:
        region = (slice(region, region + 1),)
    if not (isinstance(region, tuple) and all(isinstance(part, slice) for part in region)):
        return None
    spans = []
    for part, size, step in itertools.zip_longest(region, array.shape, array.chunks):
        first, stop, stride = (part or slice(None)).indices(size)
        if stride != 1 or first >= stop or first % step or (stop % step and stop < size):
            return None
        spans.append(range(first, stop, step))
    return spans or None


def _decode(file: Path, chunk: NDArray) -> bool:
    """Fill a chunk from its file, and tell whether that was sound."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        content = file.read_bytes()
        # Blosc's header has the decoded and the encoded size in its second and fourth four bytes.
        sizes = (chunk.nbytes, len(content) - 4)
        if len(content) > 20 and struct.unpack_from("<4xI4xI", content) == sizes:
            Blosc().decode(CRC32C(location="end").decode(content), chunk)
            return True
    return False
