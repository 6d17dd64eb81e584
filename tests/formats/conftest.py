"""A SEG-Y maker that shares no code with the package, and small models and surveys."""

import struct
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest
import xarray as xr


def _encode(trace, code, order):
    if code in (7, 15):
        ending = "big" if order == ">" else "little"
        return b"".join(int(v).to_bytes(3, ending, signed=code == 7) for v in trace)
    if code == 1:  # whole numbers only: exponent 16**6, fraction left unnormalised
        words = [(v < 0) << 31 | 70 << 24 | abs(v) for v in map(int, trace)]
        return np.array(words, order + "u4").tobytes()
    kinds = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 16: "u1"}
    return np.asarray(trace).astype(order + kinds[code]).tobytes()


def _pack(size, fields, order, first_byte):
    header = bytearray(size)
    for position, (kind, value) in fields.items():
        struct.pack_into(order + kind, header, position - first_byte, value)
    return bytes(header)


@pytest.fixture(scope="session")
def make_segy(tmp_path_factory):
    """Write traces with header values keyed by byte position; return the path."""
    short = {29, 69, 71, 89, 105, 107, 109, 169, 215}

    def make(traces, fields=(), *, binary=(), code=5, order=">", name="a.sgy", extended=b"", pad=0):
        count, samples = np.shape(traces)
        samples = samples if samples < 2**16 else 0
        binary = {3217: ("H", 4000), 3221: ("H", samples), 3225: ("H", code), **dict(binary)}
        fields = {115: samples, 117: 4000, **dict(fields)}
        parts = [b"\x40" * 3200, _pack(400, binary, order, 3201), extended]
        parts = [] if name.endswith(".su") else parts
        for i, trace in enumerate(traces):
            own = {
                byte: (
                    "H" if byte in (115, 117) else "h" if byte in short else "i",
                    round(np.broadcast_to(value, count)[i]),
                )
                for byte, value in fields.items()
            }
            parts += [_pack(240 + pad, own, order, 1), _encode(trace, code, order)]
        path = tmp_path_factory.mktemp("segy") / name
        path.write_bytes(b"".join(parts))
        return path

    return make


@pytest.fixture
def web(tmp_path, monkeypatch):
    """The loopback address at which `tmp_path` is served. The cache is empty, and no data exist."""
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("DASKFWI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("DASKFWI_DATA", raising=False)
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


@pytest.fixture
def traces():
    """Three shots of four traces, with whole values that every sample format holds."""
    return np.arange(120.0).reshape(12, 10)


@pytest.fixture
def spread():
    """Trace headers of a fixed spread for `traces`."""
    return {
        9: np.repeat([1, 2, 3], 4),
        13: np.tile([1, 2, 3, 4], 3),
        73: np.repeat([100, 200, 300], 4),
        81: np.tile([50, 150, 250, 350], 3),
        41: -10,
        45: -6,
    }


@pytest.fixture
def velocity():
    """A (z, x) array that rises with depth and differs at every node."""
    return (1500 + 100 * np.arange(5)[:, None] + np.arange(7)).astype(np.float32)


@pytest.fixture
def model(velocity):
    coords = {"z": 10 + 6.25 * np.arange(5), "x": -30.5 + 12.5 * np.arange(7)}
    return xr.DataArray(velocity, coords, ("z", "x"))


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parents[2] / "data"
