"""Models as other programs write them."""

import gzip
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from daskfwi.errors import InputError
from daskfwi.formats import read_model


@pytest.fixture
def npy(tmp_path):
    def save(values):
        np.save(tmp_path / "vp.npy", values)
        return tmp_path / "vp.npy"

    return save


def test_labels(npy, velocity, model):
    found = read_model(npy(velocity.T / 1000), spacing=(6.25, 12.5), origin=(10, -30.5), axes="xz")
    xr.testing.assert_allclose(found, model)
    assert (found.name, found.dtype, found.attrs) == ("velocity", np.float32, {"units": "m/s"})
    assert found.x.units == found.z.units == "m"


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8"])
def test_raw(tmp_path, velocity, dtype):
    velocity.T.astype(dtype).tofile(tmp_path / "vp.bin")
    assert_array_equal(
        read_model(tmp_path / "vp.bin", spacing=5, shape=(7, 5), axes="xz"), velocity
    )


def test_raw_with_wrong_shape(tmp_path):
    path = tmp_path / "vp.bin"
    np.tile(np.linspace(1500, 3000, 20, dtype="f4"), 50).tofile(path)
    for shape, message in [(None, "`shape`"), ((20, 50), "scrambled"), ((10**6, 10**6), "take")]:
        with pytest.raises(InputError, match=message):
            read_model(path, spacing=5, shape=shape)


def test_wide_layered_raw_model_is_not_called_scrambled(tmp_path):
    np.repeat(np.linspace(1500, 3000, 20, dtype="f4"), 200).tofile(tmp_path / "vp.bin")
    assert read_model(tmp_path / "vp.bin", spacing=5, shape=(20, 200))[-1, 0] == 3000


@pytest.mark.parametrize(("interval", "step"), [(6250, 6.25), (10, 10)])
def test_segy_section(make_segy, velocity, interval, step):
    fields = {181: 125 * np.arange(7)[::-1] + 1000, 71: -10, 117: interval}
    found = read_model(make_segy(velocity.T[::-1], fields, binary={3217: ("H", interval)}))
    assert_array_equal(found, velocity)
    assert (found.z[1], found.x[0], found.x[1]) == (step, 100, 112.5)


def test_segy_oblique_section(make_segy, velocity):
    fields = {181: 500_000 + 6 * np.arange(7), 185: 6_700_000 - 8 * np.arange(7)}
    found = read_model(make_segy(velocity.T, fields))
    assert_allclose(found.x, 10 * np.arange(7))
    assert_allclose(found.line_origin, [500_000, 6_700_000], atol=1e-6, rtol=0)
    assert_allclose(found.line_azimuth, np.degrees(np.arctan2(6, -8)))


def test_segy_cube_with_inlines_along_y(make_segy):
    cube = 1500 + np.arange(24.0).reshape(2, 3, 4)  # (x, y, z)
    inline, crossline = np.indices((2, 3)).reshape(2, -1)
    fields = {189: inline, 193: crossline, 181: 100 + 20 * inline, 185: 500 + 30 * crossline}
    found = read_model(make_segy(cube.reshape(6, 4), fields))
    assert_array_equal(found, cube.T)
    assert (found.x.values.tolist(), found.y.values.tolist()) == ([100, 120], [500, 530, 560])


def test_segy_in_feet(make_segy, velocity):
    path = make_segy(velocity.T, {181: 10 * np.arange(7)}, binary={3255: ("H", 2)})
    with pytest.raises(InputError, match="`units`"):
        read_model(path)
    found = read_model(path, units="ft/s")
    assert_allclose([found[0, 0], found.x[1]], [457.2, 3.048])


def test_compressed(make_segy, velocity, tmp_path):
    raw = make_segy(velocity.T).read_bytes()
    (tmp_path / "vp.segy.gz").write_bytes(gzip.compress(raw))
    (tmp_path / "cut.segy.gz").write_bytes(gzip.compress(raw)[:-20])
    with zipfile.ZipFile(tmp_path / "vp.zip", "w") as archive:
        archive.writestr("models/vp.sgy", raw)
        archive.writestr("README", "A model.")
    for name in ("vp.segy.gz", "vp.zip"):
        assert_array_equal(read_model(tmp_path / name, spacing=5), velocity)
    with pytest.raises(InputError, match="could not be unpacked"):
        read_model(tmp_path / "cut.segy.gz")


def test_packed_rsf_takes_the_last_value_of_each_key(tmp_path, velocity):
    header = 'n1=9 n2=5 d1=.02 d2=.01 unit1=km unit2=km label2="Depth"\nn1=7 data_format=xdr_float'
    path = tmp_path / "vp.rsf"
    path.write_bytes(header.encode() + b"\x0c\x0c\x04" + velocity.astype(">f4").tobytes())
    found = read_model(path)
    assert_array_equal(found, velocity)
    assert (found.z[1], found.x[1]) == (10, 20)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_foreign_netcdf(tmp_path, model, engine):
    foreign = (model.T / 1000).rename(z="Depth", x="distance").assign_attrs(units="km s-1")
    foreign["distance"] = "distance", model.x.values / 1000, {"units": "km"}
    dataset = xr.Dataset({"Vp": foreign, "rho": foreign * 0}).isel(Depth=slice(None, None, -1))
    dataset.to_netcdf(tmp_path / "vp.nc", engine=engine)
    xr.testing.assert_allclose(read_model(tmp_path / "vp.nc"), model)
    with pytest.raises(InputError, match="`variable`"):
        read_model(tmp_path / "vp.nc", variable="vs")


def test_zarr(tmp_path, model):
    model.rename("c").to_zarr(tmp_path / "labelled.zarr", consolidated=False)
    xr.testing.assert_equal(read_model(tmp_path / "labelled.zarr"), model)
    zarr.save_array(tmp_path / "bare.zarr", model.values)
    assert_array_equal(read_model(tmp_path / "bare.zarr", spacing=5), model)


def test_text_list_of_nodes(tmp_path, model):
    model.to_dataframe("vp (m/s)").to_csv(tmp_path / "vp.csv")
    xr.testing.assert_equal(read_model(tmp_path / "vp.csv"), model)


def test_text_of_one_column(tmp_path, velocity):
    np.savetxt(tmp_path / "vp.dat", velocity.T.ravel())
    assert_array_equal(
        read_model(tmp_path / "vp.dat", spacing=5, shape=(7, 5), axes="xz"), velocity
    )


@pytest.mark.parametrize("value", [0, -1500, np.nan, np.inf])
def test_bad_velocity_is_located(npy, velocity, value):
    velocity[2, 3] = value
    with pytest.raises(InputError, match=r"1 of 35 nodes.*z = 20 m, x = 30 m"):
        read_model(npy(velocity), spacing=10)


def test_transposed(npy, velocity):
    with pytest.raises(InputError, match="transposed"):
        read_model(npy(velocity.T), spacing=10)
    assert read_model(npy(velocity.T), spacing=10, axes="zx").shape == (7, 5)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("spacing", None),
        ("spacing", -5),
        ("spacing", (1, 2, 3)),
        ("origin", np.nan),
        ("axes", "zy"),
        ("units", "knots"),
        ("shape", (7, 5)),
    ],
)
def test_bad_setting_is_named(npy, velocity, key, value):
    with pytest.raises(InputError, match=f"`{key}`"):
        read_model(npy(velocity), **{"spacing": 10, key: value})
