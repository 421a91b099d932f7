"""One small recording, saved in every form that the reader claims."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from tests.support.series import frequency, job_for

START = datetime(2024, 8, 22, 11, 59, 55, tzinfo=UTC)
VALUES = [50.012, 49.99, 50.0, 49.871, 49.9, 50.105, 50.03, 49.97, 49.984, 50.001, 50.02, 49.95]
MOMENTS = [START + timedelta(seconds=second) for second in range(len(VALUES))]
ISO = "{t:%Y-%m-%d %H:%M:%S}"
DATES = [
    ISO,
    "{t:%Y-%m-%dT%H:%M:%S.%f}Z",
    "{t:%Y/%m/%d %H:%M:%S} UTC",
    "{t:%d.%m.%Y %H:%M:%S}",
    "{t:%d/%m/%y %H:%M:%S}",
    "{t:%-m/%-d/%Y %-I:%M:%S %p}",
    "{t:%d-%b-%Y %H:%M:%S}",
    "{t:%d %B %Y %H:%M:%S}",
    "{t:%Y%m%dT%H%M%S}",
    "{t:%Y%m%d%H%M%S}",
    "{t:%H:%M:%S %d/%m/%Y}",
    "{t:%a %b %d %H:%M:%S %Y}",
    "{t:%Y年%m月%d日 %H:%M:%S}",
    "{t:%d.%m.%Y %H:%M:%S} - {end:%d.%m.%Y %H:%M:%S}",
    "{east:%Y-%m-%dT%H:%M:%S}+05:30",
    "{unix:.0f}",
    "{unix:.0f}000",
]


def text(row=ISO + ",{v}", header="time,frequency_hz\n", values=VALUES, moments=MOMENTS):
    return header + "".join(
        row.format(
            t=t,
            end=t + timedelta(seconds=1),
            east=t + timedelta(hours=5.5),
            unix=t.timestamp(),
            days=t.timestamp() / 86_400 + 25_569,
            n=n,
            h=n / 3600,
            v=v,
            comma=str(v).replace(".", ","),
            mhz=round(1000 * v),
            off=round(v - 50, 3),
            moff=round(1000 * v) - 50_000,
            pu=v / 50,
        )
        + "\n"
        for n, (t, v) in enumerate(zip(moments, values, strict=True))
    )


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


def workbook(header, cells):
    book = Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("data")
    for row in (["Grid frequency"], [], header):
        sheet.append(row)
    for moment, value in zip(MOMENTS, VALUES, strict=True):
        sheet.append([*cells(moment.replace(tzinfo=None)), value])
    book.save(data := io.BytesIO())
    return data.getvalue()


CLEAN = text()
SHEET = workbook(["Time", "Frequency"], lambda t: [t])
DATED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": text(header="Zeit,Fréquence du réseau\n").encode("cp1252"),
    "cp950": text(header="時間,頻率\n").encode("cp950"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{f"by {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ")},
    "spaces, date and time named": text(ISO + " {v}", "Date Time Frequency (Hz)\n"),
    "decimal commas": text(ISO + ";{comma}", "sep=;\nZeit;Frequenz\n"),
    "decimal commas in quotes": text(f'"{ISO}","{{comma}}"'),
    "thousands": text(ISO + ',"{mhz:,}.0"', "time,f [mHz]\n"),
    "thousands with spaces": text(ISO + ";{mhz:_}", "time;f [mHz]\n").replace("_", "\u202f"),
    "capitals": CLEAN.upper(),
    "titles": "Export\nMade,2024-09-01 10:00:00\nRows,12\n\n" + CLEAN + "\nTotal,599\n",
    "comments": text(ISO + ",{v}\n# checked\n,", "# by a meter\n# time,frequency\n"),
    "units row": text(ISO + ",{moff}", "time,frequency\n,[mHz]\n"),
    "wrapped header": text(header='time,"frequency\nin Hz"\n'),
    "header again": CLEAN[:92] + CLEAN[92:].replace("\n", "\ntime,frequency_hz\n", 1),
    "no header": text(header=""),
    "any order": text("{n},ok,{v},230.{n}," + ISO, ",state,f,voltage,when\n"),
    "newest first": text(values=VALUES[::-1], moments=MOMENTS[::-1]),
    "two columns": text("{t:%d.%m.%Y},{t:%H:%M:%S},{v}", "date,time,f\n"),
    "a date named like an edit": text("{t:%d.%m.%Y},{t:%H:%M:%S},{v}", "created,time,f\n"),
    "a compact date": text("{t:%Y%m%d},{t:%H:%M:%S},{v}", "day,time,f\n"),
    "a compact ROC date": text("113{t:%m%d},{t:%H:%M:%S},{v}", "日期,時間,頻率\n"),
    "six columns": text("{t:%Y,%-m,%-d,%-H,%-M,%-S},{v}", "year,month,day,hour,minute,second,f\n"),
    "month first, by name": text('"{t:%b %d, %Y %I:%M:%S %p}",{v}'),
    "a spreadsheet's days": text("{days:.9f},{v}"),
    **{form: text(form + ",{v}") for form in DATES},
    **{unit: text(f"{ISO},{{{unit}}}", "time,f\n") for unit in ("mhz", "off", "moff", "pu")},
    "units in cells": text(ISO + ",{v} Hz", "time,value\n"),
    "gz": gzip.compress(CLEAN.encode()),
    "zip": zipped(a_csv=CLEAN, readme_txt="Hello"),
    "xlsx": SHEET,
    "xlsx in a zip": zipped(a_xlsx=SHEET),
    "xlsx, two columns": workbook(["Date", "Time", "f"], lambda t: [t.date(), t.time()]),
}


@pytest.mark.parametrize("form", DATED)
def test_the_same_recording_in_another_form(tmp_path, form):
    table, series = frequency(job_for(tmp_path / "f", DATED[form]))
    assert (table.times_s[0], table.step_s, table.doubt) == (START.timestamp(), 1, None)
    assert [t - series.origin_s for t in series.times_s] == list(range(len(VALUES)))
    assert list(series.values) == pytest.approx(VALUES, abs=1e-9)


@pytest.mark.parametrize(
    ("row", "header", "options"),
    [
        ("{n},{v}", "time_s,f\n", {}),
        ("{n} {comma}", "", {"time_unit": "s"}),
        ("{n}000,{v}", "t (ms),f\n", {}),
        ("{h:.5g},{v}", "", {"time_unit": "h"}),
        ("{h:.5g},{v}", "Hours,f\n", {}),
        ("{t:%H:%M:%S},{v}", "time,f\n", {}),
        ("{t:%H:%M:%S},1100501,{v}", "time,count,f\n", {}),
        ("{t:%I:%M:%S %p},{v}", "", {}),
        ("{v}", "", {"step_s": 1}),
        ("{comma}", "Frequenz\n", {"step_s": 1}),
        ("{t:%Y-%m-%d %H:%M},{v}", "time,f\n", {"step_s": 1}),
    ],
)
def test_the_same_with_no_date(tmp_path, row, header, options):
    series = frequency(job_for(tmp_path / "f", text(row, header), **options))[1]
    assert ([t - series.origin_s for t in series.times_s], list(series.values)) == (
        list(range(len(VALUES))),
        VALUES,
    )


def test_a_clean_file_needs_no_word(tmp_path):
    frequency(job := job_for(tmp_path / "f", CLEAN))
    assert job.notes == []


@given(
    st.lists(st.integers(49_000, 51_000).map(lambda mhz: mhz / 1000), min_size=3, max_size=40),
    st.datetimes(datetime(2002, 1, 1), datetime(2040, 1, 1)).filter(lambda t: 12 < t.day < 27),
    st.sampled_from([1, 2, 10, 900, 3600]),
    st.sampled_from(DATES),
    st.sampled_from([",{v}", ";{v}", ";{comma}", "\t{v}", "\t{comma}"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_what_is_written_is_read_back(
    tmp_path_factory, values, start, step_s, form, cell, encoding, named
):
    start = start.replace(microsecond=0, tzinfo=UTC)
    moments = [start + timedelta(seconds=step_s * row) for row in range(len(values))]
    content = text(form + cell, f"time{cell[0]}frequency\n" * named, values, moments)
    table, series = frequency(
        job_for(tmp_path_factory.getbasetemp() / "f", content.encode(encoding))
    )
    assert list(table.times_s) == [moment.timestamp() for moment in moments]
    assert list(series.values) == values
