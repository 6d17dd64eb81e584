"""Text as people, editors and spreadsheets save it; wavelets in all their forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from daskfwi.errors import InputError
from daskfwi.formats import read_model, read_wavelet
from daskfwi.formats.text import read_table, read_text


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        return tmp_path / "a.txt"

    return write


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(save, encoding):
    assert read_text(save("Côte, µs\r\n1\r2\n", encoding)) == "Côte, µs\n1\n2\n"


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    arrays(float, (3, 2), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.sampled_from(["", "# a note\n", "Line 7, shot in 2020\n\n"]),
)
def test_tables_round_trip(tmp_path_factory, values, marks, title):
    rows = (marks[0].join(f"{v:.17e}".replace(".", marks[1]) for v in row) for row in values)
    path = tmp_path_factory.mktemp("table") / "a.txt"
    path.write_text(title + "\n".join(rows))
    assert_array_equal(read_table(path).numbers(), values)


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n0.002 1.5\n0.004 -1\n",
        "time (ms),amplitude,\n0,0,\n2,1.5,\n,,\n4,-1,\n",
        'sep=;\n"Time [s]";"Amp"\n"0";"0"\n"0,002";"1,5"\n"0,004";"−1"\n',
        ",t,value\n0,0,0\n1,0.002,1.5\n2,0.004,-1\n",
        "amplitude time_ms\n0 0\n1.5 2\n-1 4\n",
        "# time (ms)  amplitude\n0 0\n2 1.5D0 # peak\n4 -1\n",
        "time,amplitude\n(ms),-\n０,0\n2,1.5\n4,-1\n",
        "0 0.002 0.004\n0 1.5 -1\n",
    ],
)
def test_wavelet_spellings(save, text):
    wavelet = read_wavelet(save(text))
    assert wavelet.values.tolist() == [0, 1.5, -1]
    assert_allclose(wavelet.time, [0, 0.002, 0.004])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n0\n", "`interval`"),
        ("0 0\n2 1\n4 0\n", r"time \(ms\)"),
        ("0 0\n0.001 1\n0.002 1\n0.009 0\n", "0.002 is followed by 0.009"),
        ("0 0\n0.001 one\n0.002 0\n", "line 2: expected a number, found 'one'"),
        ("0 0\n0.001\n0.002 0\n", "line 2: 1 columns"),
        ("0 0\n0.001 0\n0.002 0\n", "not all zero"),
        ("0;1,500\n1;2,500\n", "decimals or thousands"),
        ("t,a\n#DIV/0!,0\n0.001,1\n0.002,0\n", "line 2: expected a number"),
        ("t,a\n,0\n0.001,1\n0.002,0\n", "line 2: .* an empty cell"),
        ("nothing here\n", "no rows of numbers"),
    ],
)
def test_unusable_wavelets(save, text, message):
    with pytest.raises(InputError, match=message):
        read_wavelet(save(text))


def test_amplitudes_alone(save, tmp_path):
    np.save(tmp_path / "w.npy", [0, 1.5, -1])
    for path in (tmp_path / "w.npy", save("0\n1.5\n-1\n")):
        wavelet = read_wavelet(path, interval=0.002)
        assert (wavelet.values.tolist(), wavelet.time[2]) == ([0, 1.5, -1], 0.004)


def test_samples(samples):
    assert_allclose(read_wavelet(samples / "wavelet.txt").idxmax(), 0.15, atol=0.0021)
    assert read_model(samples / "model.txt", spacing=100).sel(z=400, x=600) == 2060
