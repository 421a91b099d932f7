from zoneinfo import ZoneInfo

import pytest

from actors.errors import InputError
from actors.series.read import read_series

CLEAN = "time,frequency_hz\n2023-04-27 00:00:00,60.01\n2023-04-27 00:00:01,59.9\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", zone="Asia/Taipei"):
        (tmp_path / "f.csv").write_bytes(text.encode(encoding))
        return read_series(tmp_path / "f.csv", "frequency_hz", ZoneInfo(zone))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("\n" + CLEAN.upper() + ",\n", "utf-8"),
        ("frequency_hz,time\n60.01,2023-04-26T16:00:00Z\n59.9,2023-04-26T16:00:01Z", "utf-8"),
        ("time, frequency_hz\n1682524800, 60.01\n1682524801, 59.9", "utf-8"),
    ],
)
def test_the_same_data_in_other_forms(read, text, encoding):
    series = read(text, encoding)
    assert (series.start_utc_s, series.duration_s) == (1682524800, 2)
    assert [series.at(s) for s in (0, 0.99, 1)] == [60.01, 60.01, 59.9]


def test_a_short_gap_holds_and_a_long_one_has_no_value(read):
    series = read("time,frequency_hz\n0,60\n1,61\n4,62\n5,\n6,63\n7,64\n60,65\n")
    assert series.start_utc_s is None
    assert [series.at(s) for s in (3, 5, 11, 13, 60)] == [61, None, 64, None, 65]


def test_the_hour_that_comes_twice(read):
    stamps = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    text = "time,frequency_hz\n" + "".join(f"2025-10-26 {stamp},50\n" for stamp in stamps)
    assert list(read(text, zone="Europe/Berlin").offsets_s) == [1800 * n for n in range(6)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "line 1: the first row must be a header"),
        (CLEAN.replace(",", ";"), "line 1: the first row must be a header"),
        ("time,frequency_hz\n", "fewer than two rows"),
        (CLEAN.replace("59.9", "59,9"), "line 3: has 3 cells"),
        (CLEAN.replace("59.9", "low"), 'line 3: "low" is not a number'),
        (CLEAN.replace("2023-04-27", "27/04/2023"), 'line 2: "27/04/2023 00:00:00" is not a time'),
        (CLEAN.replace(":01", ":00"), "line 3: .* is not after the row before"),
        ("time,frequency_hz\n0,60\nnan,60\n", 'line 3: "nan" is not a time'),
    ],
)
def test_bad_files_are_refused_with_the_line(read, text, words):
    with pytest.raises(InputError, match=f"f.csv: .*{words}"):
        read(text)
