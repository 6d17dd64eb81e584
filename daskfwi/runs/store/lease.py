"""A lock for stores that have none: a small file that its holder keeps renewing."""

import _thread
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import psutil
from fsspec import AbstractFileSystem
from pydantic import BaseModel, Field, ValidationError

from daskfwi.core.locations import patiently, pipe
from daskfwi.errors import StoreError

LEASE_FILE = ".lease"
HEARTBEAT = 5.0
"""Seconds between renewals."""
EXPIRY = 45.0
"""Seconds without a renewal after which a driver on another host counts as dead."""
_PATIENT_BEATS = 20  # that an interrupted driver has to stop in


class Holder(BaseModel):
    """The driver that holds a lock, as its lock file records it."""

    host: str
    pid: int = Field(gt=0)
    started: float  # tells the process from a later one with the same pid
    token: str
    renewed: float

    @classmethod
    def this_process(cls) -> Self:
        """Return the record of the process that calls this."""
        return cls(
            host=socket.gethostname(),
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            token=uuid.uuid4().hex,
            renewed=time.time(),
        )

    @classmethod
    def parse(cls, content: bytes) -> Self | None:
        """Read a record, or return None if it is damaged or half written."""
        try:
            return cls.model_validate_json(content)
        except ValidationError:
            return None

    def encode(self) -> bytes:
        """Return the record, renewed as of now."""
        return self.model_copy(update={"renewed": time.time()}).model_dump_json().encode()

    def is_running(self) -> bool | None:
        """Tell whether the process is alive, or None where this host cannot know."""
        if self.host != socket.gethostname():
            return None
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            # Another start time means a reused pid, or only that the clock has been set.
            return True if abs(process.create_time() - self.started) < 1 else None
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


def in_use(url: str, holder: Holder | None) -> StoreError:
    """Return the error that refuses a second driver."""
    who = f" (process {holder.pid} on {holder.host})" if holder else ""
    return StoreError(
        f"{url} is in use by another driver{who}. "
        "Wait for it to finish, stop it, or choose another run directory."
    )


class Lease:
    """The lease on the folder `root` of `filesystem`, which messages call `url`."""

    def __init__(self, filesystem: AbstractFileSystem, root: str, url: str) -> None:
        self._filesystem = filesystem
        self._path = f"{root.rstrip('/')}/{LEASE_FILE}"
        self._url = url
        self._me = Holder.this_process()
        self._released = threading.Event()
        self._lost = threading.Event()

    def is_live(self) -> bool:
        """Tell whether a driver holds the lease, as far as one look can show."""
        holder = Holder.parse(self._read() or b"")
        if holder is None:
            return False
        running = holder.is_running()
        return time.time() - holder.renewed < EXPIRY if running is None else running

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the lease. If it is lost, interrupt the main thread and raise `StoreError`."""
        self._acquire()
        in_main_thread = threading.current_thread() is threading.main_thread()
        heart = threading.Thread(
            target=self._renew, args=(in_main_thread,), name="daskfwi-lease", daemon=True
        )
        # A shell's background job ignores SIGINT, and Python then drops our own interrupt too.
        deaf = in_main_thread and signal.getsignal(signal.SIGINT) is signal.SIG_IGN
        if deaf:
            signal.signal(signal.SIGINT, self._stop_if_lost)
        heart.start()
        try:
            yield
        except KeyboardInterrupt:
            if not self._lost.is_set():
                raise
        finally:
            self._released.set()
            heart.join(HEARTBEAT)
            if deaf:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
            with suppress(Exception):  # A lease that cannot be removed expires.
                if self._is_mine(self._read()):
                    patiently(self._filesystem.rm_file, self._path)
        if self._lost.is_set():
            raise StoreError(
                f"Another driver took over {self._url} while this one was suspended or cut off "
                "from the store, so this one has stopped. Let the other finish."
            )

    def _stop_if_lost(self, *_: object) -> None:
        if self._lost.is_set():
            raise KeyboardInterrupt

    def _acquire(self) -> None:
        if (content := self._read()) is not None and self._outlive(content):
            with suppress(FileNotFoundError):
                patiently(self._filesystem.rm_file, self._path)
        failure = None
        try:
            pipe(self._filesystem, self._path, self._me.encode(), mode="create")
        except OSError as error:  # Backends differ in how they say that the file exists.
            failure = error
        content = self._read()
        if content is None:
            raise failure or FileNotFoundError(self._path)
        if not self._is_mine(content):
            raise in_use(self._url, Holder.parse(content))

    def _outlive(self, content: bytes) -> bool:
        """Tell whether the lease that reads `content` is abandoned, watching it if need be."""
        holder = Holder.parse(content)
        if holder and (running := holder.is_running()) is not None:
            return not running
        # Clocks differ between hosts, so even a lease that looks old gets time to be renewed.
        remaining = holder.renewed + EXPIRY - time.time() if holder else 0.0
        deadline = time.monotonic() + min(max(remaining, 2 * HEARTBEAT), EXPIRY)
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 10)
            if self._read() != content:
                return False
        return True

    def _renew(self, interrupt: bool) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(Exception):  # After an outage of the store, the next beat tries again.
                holder = Holder.parse(self._read() or b"")
                if self._released.is_set():
                    return
                if holder and holder.token != self._me.token:
                    self._lost.set()
                    # Python drops an interrupt that lands in a finaliser, so it is repeated.
                    while interrupt:
                        _thread.interrupt_main()
                        interrupt = not self._released.wait(_PATIENT_BEATS * HEARTBEAT)
                    return
                self._filesystem.pipe_file(self._path, self._me.encode())

    def _is_mine(self, content: bytes | None) -> bool:
        holder = Holder.parse(content or b"")
        return holder is not None and holder.token == self._me.token

    def _read(self) -> bytes | None:
        self._filesystem.invalidate_cache()
        try:
            return patiently(self._filesystem.cat_file, self._path)
        except (FileNotFoundError, NotADirectoryError):
            return None
