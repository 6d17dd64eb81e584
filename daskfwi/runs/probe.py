"""Find out whether other processes see the same store as the driver."""

import asyncio
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from daskfwi.stores import writing


@dataclass(frozen=True)
class Probe:
    """A folder in the store where the driver leaves a file and each worker leaves a reply."""

    url: str

    async def reply(self) -> str:
        """On a worker: copy the driver's file, and return the name of the copy."""
        return await asyncio.to_thread(self._copy)

    def _copy(self) -> str:
        filesystem, folder = url_to_fs(self.url)
        name = uuid.uuid4().hex
        filesystem.pipe_file(f"{folder}/{name}", filesystem.cat_file(f"{folder}/driver"))
        return name

    def received(self, name: str) -> bool:
        """On the driver: tell whether a worker's copy has arrived."""
        filesystem, folder = url_to_fs(self.url)
        try:
            return bool(filesystem.cat_file(f"{folder}/{name}"))
        except OSError:
            return False


@contextmanager
def store_probe(url: str) -> Iterator[Probe]:
    """Keep a probe in the folder `url` for the length of the block."""
    name = f".probe-{uuid.uuid4().hex}"
    with writing(url):
        filesystem, root = url_to_fs(url)
    folder = f"{root}/{name}"
    local = isinstance(filesystem, LocalFileSystem)
    try:
        with writing(url):
            if local:  # On an object store this would create a mistyped bucket.
                filesystem.makedirs(folder)
            filesystem.pipe_file(f"{folder}/driver", b"daskfwi")
        # Workers have working directories of their own, so they get the absolute path.
        yield Probe(folder if local else f"{url.rstrip('/')}/{name}")
    finally:
        with suppress(Exception):
            filesystem.invalidate_cache(folder)
            filesystem.rm(folder, recursive=True)
