"""The short way to whole chunks, against Zarr's own."""

import numpy as np
import pytest

from daskfwi.core import stores
from daskfwi.core.zarr_backends import local_chunks


def filled(folder, chunks, dtype=np.float32):
    group = stores.create_group(stores.to_url(folder / "store"), "gathers")
    array = stores.create_array(group, "a", {"shot": 3, "receiver": 5, "time": 70}, chunks, dtype)
    stores.write(array, ..., np.random.default_rng(0).standard_normal(array.shape))
    return array


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize(
    ("chunks", "region"),
    [
        ({"shot": 1}, 2),
        ({}, ...),
        ({"shot": 1, "receiver": 2}, 0),
        ({"shot": 2, "time": 30}, ...),
        ({"shot": 1, "receiver": 2, "time": 30}, np.s_[1:, 2:4, 30:]),
    ],
)
def test_whole_chunks_are_read_as_zarr_reads_them(tmp_path, chunks, region, dtype):
    array = filled(tmp_path, chunks, dtype)
    np.testing.assert_array_equal(local_chunks(array, region), array[region])


@pytest.mark.parametrize(
    ("chunks", "region"),
    [({"shot": 1}, -1), ({}, 0), ({"shot": 1}, np.s_[::2, :]), ({"time": 30}, np.s_[:, :, :40])],
)
def test_other_regions_are_left_to_zarr(tmp_path, chunks, region):
    array = filled(tmp_path, chunks)
    assert local_chunks(array, region) is None
    np.testing.assert_array_equal(stores.read(array, region), array[region])


@pytest.mark.parametrize("damage", ["flipped", "truncated", "empty", "missing"])
def test_a_damaged_chunk_is_still_refused(tmp_path, damage):
    array, file = filled(tmp_path, {"shot": 1}), tmp_path / "store" / "a" / "c.1.0.0"
    content = bytearray(file.read_bytes())
    content[100] ^= 1
    file.unlink()
    if damage != "missing":
        file.write_bytes(content[: {"truncated": 90, "empty": 0}.get(damage)])
    with pytest.raises(stores.DamagedStoreError):
        stores.read(array, 1)
