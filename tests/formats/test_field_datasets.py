"""Public surveys, served from this machine."""

import hashlib
from pathlib import PurePosixPath

import pytest
from typer.testing import CliRunner

import daskfwi as fwi
from daskfwi import datasets
from daskfwi.cli import app


@pytest.fixture
def served(web, tmp_path, monkeypatch):
    """The only file of a survey named "tiny"."""
    path = tmp_path / "web" / "raw" / "1.sg2"
    path.parent.mkdir(parents=True)
    path.write_bytes(b"samples")
    listed = {PurePosixPath("raw/1.sg2"): hashlib.sha256(b"samples").hexdigest()}
    monkeypatch.setattr(datasets, "_SURVEYS", {"tiny": f"{web}/web"})
    monkeypatch.setattr(datasets, "_listed", lambda name: listed)
    return path


def test_a_download_is_cached_and_copied_on(served, tmp_path, monkeypatch):
    assert (fwi.datasets.fetch("tiny") / "1.sg2").read_bytes() == b"samples"
    served.unlink()
    monkeypatch.chdir(tmp_path)
    assert "daskfwi init" in CliRunner().invoke(app, ["fetch", "tiny"]).output
    assert (tmp_path / "tiny" / "1.sg2").read_bytes() == b"samples"


def test_wrong_files_are_neither_kept_nor_replaced(served, tmp_path):
    served.write_bytes(b"something else")
    with pytest.raises(fwi.InputError, match="wrong checksum"):
        datasets.fetch("tiny", tmp_path / "line")
    assert not list((tmp_path / "line").iterdir())
    with pytest.raises(fwi.InputError, match="not the published file"):
        datasets.fetch("tiny", served.parent)
    with pytest.raises(fwi.InputError, match="Choose from tiny"):
        datasets.fetch("soda")


def test_soda_lakes_is_found_in_place(public, monkeypatch):
    folder = public("field/soda_lakes")
    monkeypatch.setattr(datasets, "_download", lambda url, *_: pytest.fail(f"wanted {url}"))
    assert datasets.fetch("soda_lakes") == folder.absolute()
