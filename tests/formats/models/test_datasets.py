"""Named models, served from this machine."""

import gzip
import hashlib
import io
import tarfile

import pytest
from numpy.testing import assert_array_equal

from daskfwi.errors import InputError
from daskfwi.formats import read_model
from daskfwi.formats.models.datasets import MODELS, Archive, NamedModel


@pytest.fixture
def served(web, tmp_path, monkeypatch, velocity):
    """The archive of a model named "tiny", behind one dead address and one live one."""
    path = tmp_path / "models" / "tiny.tar.gz"
    path.parent.mkdir()
    with tarfile.open(path, "w:gz") as tar:
        for name, data in {
            "d/notes": b"-",
            "d/vp.bin.gz": gzip.compress(velocity.tobytes()),
        }.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    archive = Archive(path.name, checksum, (f"{web}/gone", f"{web}/models"))
    settings = {"spacing": 5, "shape": velocity.shape}
    monkeypatch.setitem(MODELS, "tiny", NamedModel((archive,), "vp.bin", settings))
    return path


def test_download_is_cached(served, velocity):
    assert_array_equal(read_model("tiny"), velocity)
    served.unlink()
    assert read_model("tiny", spacing=8).x[1] == 8


def test_wrong_download_is_not_kept(served, tmp_path):
    served.write_bytes(b"something else")
    with pytest.raises(InputError, match=r"wrong checksum.*DASKFWI_DATA"):
        read_model("tiny")
    assert not list((tmp_path / "cache").iterdir())


def test_local_copy_comes_first_and_is_verified(served, tmp_path, monkeypatch, velocity):
    monkeypatch.setenv("DASKFWI_DATA", str(tmp_path))
    assert_array_equal(read_model("tiny"), velocity)
    assert not (tmp_path / "cache").exists()
    served.write_bytes(b"something else")
    with pytest.raises(InputError, match="not the published file"):
        read_model("tiny")


def test_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match="marmousi2, bp2004, overthrust3d"):
        read_model("marmousi")
