"""Prices are written as markets write them, in every combination, and must be read back."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridring.core.errors import InputError
from gridring.data.series.reader import read_table
from tests.support.series import job_for, planned_prices

DAYS = [
    "{:%Y-%m-%d}",
    "{:%d.%m.%Y}",
    "{:%-m/%-d/%Y}",
    "{:%d-%b-%Y}",
    "{:%Y%m%d}",
    "{:%Y-%m-%d}T00:00:00",
]
HOUR, QUARTER, HALF = 3600, 900, 1800


class Step:
    """One step of a market's day, in each way that it may be named."""

    def __init__(self, utc, step_s, zone, form):
        self.t = wall = utc.astimezone(zone)
        midnight = datetime.combine(wall.date(), datetime.min.time(), zone)
        self.end = (utc + timedelta(seconds=step_s)).astimezone(zone)
        self.day = form.format(wall)
        self.ending, self.quarter = wall.hour + 1, wall.minute // 15 + 1
        self.number = int((utc - midnight).total_seconds()) // step_s + 1
        self.roc = f"{wall.year - 1911}/{wall:%m/%d}"
        self.mark = "上午" if wall.hour < 12 else "下午"
        is_near = (wall + timedelta(hours=2)).utcoffset() != (wall - timedelta(hours=2)).utcoffset()
        self.name = f" ({wall:%Z})" if is_near else ""
        self.again = "X" * wall.fold


FORMS = {
    "hour ending": (HOUR, "Date|Hour Ending", "{s.day}|{s.ending:02}{s.again}"),
    "hour ending, as a time": (HOUR, "Date|HourEnding", "{s.day}|{s.ending:02}:00"),
    "hour ending, in one cell": (HOUR, "Date (HE)", "{s.t:%m/%d/%Y} {s.ending:02}"),
    "hours counted on": (HOUR, "Data|Ora", "{s.day}|{s.number}"),
    "hours from 0": (HOUR, "date|hour", "{s.day}|{s.t.hour}"),
    "hours from and to": (HOUR, "Day|Hours", "{s.day}|{s.t:%H} - {s.ending:02}"),
    "half-hours": (HALF, "Settlement Date|Settlement Period", "{s.day}|{s.number}"),
    "quarters": (QUARTER, "Datum|ISP", "{s.day}|{s.number}"),
    "hour and interval": (QUARTER, "Date|Delivery Hour|Interval", "{s.day}|{s.ending}|{s.quarter}"),
    "hour and period of the day": (QUARTER, "Date|Hour|Period", "{s.day}|{s.ending}|{s.number}"),
    "hour and minute": (QUARTER, "date|hour|minute", "{s.day}|{s.t.hour}|{s.t.minute}"),
    "year, month, day": (HOUR, "year|month|day|period", "{s.t:%Y|%-m|%-d}|{s.number}"),
    "ends": (HALF, "Interval End", "{s.end:%Y-%m-%d %H:%M}"),
    "an end before a start": (HOUR, "End|Start", "{s.end:%Y-%m-%d %H:%M}|{s.t:%Y-%m-%d %H:%M}"),
    "zones on some rows": (QUARTER, "MTU", "{s.t:%d/%m/%Y %H:%M:%S}{s.name}"),
    "zones in a column": (HOUR, "Date|From|Time Zone", "{s.day}|{s.t:%H:%M}|{s.t:%Z}"),
    "ROC years": (HOUR, "時間", "{s.roc} {s.t:%H:%M}"),
    "Chinese marks": (HALF, "時間", "{s.t:%Y/%-m/%-d} {s.mark} {s.t:%I:%M:%S}"),
    "an offset": (HOUR, "time", "{s.t:%a %b %d %Y %H:%M:%S} GMT{s.t:%z} ({s.t:%Z})"),
}
CHANGES = {
    "Europe/Berlin": [date(2025, 3, 29), date(2025, 10, 25)],
    "America/New_York": [date(2021, 3, 13), date(2024, 11, 2)],
}


def steps_of(first, days, step_s, zone):
    start, end = (
        datetime.combine(first + timedelta(it), datetime.min.time(), zone).astimezone(UTC)
        for it in (0, days)
    )
    return [
        start + timedelta(seconds=s) for s in range(0, int((end - start).total_seconds()), step_s)
    ]


@settings(max_examples=250)
@given(
    form=st.sampled_from(list(FORMS)),
    day=st.sampled_from(DAYS),
    zone=st.sampled_from(list(CHANGES)),
    first=st.integers(0, 1) | st.dates(date(2012, 1, 1), date(2040, 1, 1)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    series=st.sampled_from(["one", "by time", "by series"]),
    frame=st.sampled_from(["{}", "Prices\n\n{}", "{}Total\n", "# made up\n{}\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    is_newest_first=st.booleans(),
)
def test_what_a_market_writes_is_read_back(
    tmp_path_factory, form, day, zone, first, marks, series, frame, encoding, is_newest_first
):
    step_s, header, cells = FORMS[form]
    first = CHANGES[zone][first] if isinstance(first, int) else first
    moments = steps_of(first, 2, step_s, ZoneInfo(zone))
    hubs = ["North"] if series == "one" else ["South", "North", "West"]
    rows = [(n, hub) for n in range(len(moments)) for hub in hubs]
    rows = sorted(rows, key=lambda it: it[1]) if series == "by series" else rows
    lines = [
        cells.format(s=Step(moments[n], step_s, ZoneInfo(zone), day))
        + f"|{hub}|{n - 9 if hub == 'North' else 500}{marks[1]}25"
        for n, hub in (rows[::-1] if is_newest_first else rows)
    ]
    text = frame.format("\n".join([f"{header}|Hub|Price", *lines, ""]).replace("|", marks[0]))
    (path := tmp_path_factory.getbasetemp() / "f").write_bytes(text.encode(encoding))
    told = {
        "dates": "month-first"
        if "%m/%d/" in cells or ("-m/" in day and "s.day" in cells)
        else "day-first"
    }
    if series != "one":
        with pytest.raises(InputError, match=r"told apart by Hub \("):
            read_table(job_for(path, **told), ZoneInfo(zone))
    table = read_table(job_for(path, where={"Hub": "North"}, **told), ZoneInfo(zone))
    starts_s = [it - step_s * table.stamps_end for it in table.times_s]
    assert (starts_s, table.doubt) == ([it.timestamp() for it in moments], None)
    assert list(table.columns[-1].values) == [float(f"{n - 9}.25") for n in range(len(moments))]


@pytest.mark.parametrize("form", [it for it in FORMS if it != "an offset"])
@pytest.mark.parametrize("first", CHANGES["Europe/Berlin"])
def test_a_change_of_the_clocks_shows_the_zone(tmp_path, form, first):
    (step_s, header, cells), zone = FORMS[form], ZoneInfo("Europe/Berlin")
    moments = steps_of(first, 3, step_s, zone)
    rows = (
        cells.format(s=Step(it, step_s, zone, DAYS[0])) + f"|{n}" for n, it in enumerate(moments)
    )
    (path := tmp_path / "f").write_text(
        "\n".join([f"{header}|Price EUR/MWh", *rows]).replace("|", ";")
    )
    found = planned_prices(path)
    assert found.times == [it.astimezone(zone).isoformat() for it in moments]
    assert found.values == list(range(len(moments)))


def across(first, heads, *rows):
    return "\n".join(",".join(map(str, it)) for it in ([first, *heads], *rows)) + "\n"


HOURS = range(1, 25)
THREES = [1, 2, "3A", "3B", *range(4, 25)]
# fmt: off
LAYOUTS = {
    "hours across, with others": (
        across("Delivery day", [*(f"Hour {it}" for it in THREES), "Maximum"],
               ["26/10/2025", *range(24, 49), 99], ["25/10/2025", 0, 1, 2, "", *range(3, 24), 99]),
        [], "2025-10-25T00:00:00+02:00", 3600, range(49),
    ),
    "a bare number for each hour": (across("date", HOURS, ["2024-01-15", *HOURS]), [], "2024-01-15T00:00", 3600, HOURS),
    "times across that end": (across("date", [f"{it}:00" for it in HOURS], ["2024-01-15", *HOURS]), [], "2024-01-15T00:00", 3600, HOURS),
    "nodes down, and the day in the title": (
        "Day Ahead LMPs\n01/15/2024\n\n,,,All Hours-Ending are EST\n"
        + across("Node,Type,Value", [f"HE {it}" for it in HOURS], ["A,Hub,LMP", *HOURS], ["A,Hub,MCC", *[0] * 24], ["B,Hub,LMP", *[7] * 24]),
        ["where.Node=A", "where.Value=LMP"], "2024-01-15T00:00", 3600, HOURS,
    ),
    "hours down, and days across": (
        "Hour Ending,02/25/2025,02/26/2025\n" + "".join(f"{it},{it},{it + 24}\n" for it in HOURS),
        [], "2025-02-25T00:00", 3600, range(1, 49),
    ),
    "no header": (
        "MARGINALPDBC;\n" + "".join(f"2021;05;14;{it};7.5;{it}.0;\n" for it in HOURS) + "*\n",
        ["column=6"], "2021-05-14T00:00", 3600, HOURS,
    ),
    "a letter before each row": (
        '"C","Day-Ahead Report"\n"H","Date","Hour Ending","Location ID","Locational Marginal Price"\n'
        + "".join(f'"D","01/15/2024","{it:02}",{n},{it * n}\n' for it in HOURS for n in (1, 2)) + '"T","48 lines"\n',
        ["where.Location ID=1"], "2024-01-15T00:00", 3600, HOURS,
    ),
    "five minutes that end": (
        "Time Stamp,LBMP ($/MWHr)\n" + "".join(f"{datetime(2024, 1, 15) + timedelta(minutes=5 * n):%m/%d/%Y %H:%M:%S},{n}\n" for n in range(1, 289)),
        [], "2024-01-15T00:00", 300, range(1, 289),
    ),
    "Japanese": (
        "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh)\n" + "".join(f"2024/01/15,{n},900,{n}\n" for n in range(1, 49)),
        [], "2024-01-15T00:00", 1800, range(1000, 49_000, 1000),
    ),
    "volumes beside the price": (
        "time,Buy Volume (MWh),Sell Volume (MWh),Price (ct/kWh)\n2024-01-15 00:00,900,800,1\n2024-01-15 01:00,900,800,2\n",
        [], "2024-01-15T00:00", 3600, [10, 20],
    ),
    "a time of publication": (
        "createdDateTime,settlementDate,settlementPeriod,price\n" + "".join(f"2024-01-16T09:00:00Z,2024-01-15,{n},{n}\n" for n in range(1, 49)),
        [], "2024-01-15T00:00", 1800, range(1, 49),
    ),
    "periods that become shorter": (
        "Date,Period,Price\n" + "".join(f"2025-{d},{n},{d[-1]}\n" for d, most in (("09-30", 24), ("10-01", 96)) for n in range(1, most + 1)),
        [], "2025-09-30T00:00", 900, [0] * 96 + [1] * 96,
    ),
}
# fmt: on


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(tmp_path, name):
    text, told, start, step_s, values = LAYOUTS[name]
    (path := tmp_path / "f").write_text(text)
    per = ["per=MWh"] * ("Wh" not in text)
    found = planned_prices(path, *(f"inputs.prices.{it}" for it in [*per, *told]))
    assert (found.times[0][: len(start)], *found[1:3]) == (start, step_s, list(values))


def hourly(header, cells, hours=range(24), step=1):
    return f"{header}\n" + "".join(
        f"2024-01-15 {step * it:02}:00,{cells.format(it)}\n" for it in hours
    )


TWICE = hourly("time,lmp", "{}") + hourly("#", "9{}")
BLOCKS = "DATE,TENDER_NUMBER,PRODUCT,PRICE\n" + "".join(
    f"2024-01-{13 + n // 6},1,NEGPOS_{n % 6 * 4:02}_{n % 6 * 4 + 4:02},5\n" for n in range(60)
)
# fmt: off
REFUSED = [
    ("Date,Period,Price\n2024-01-15,1,5\n2024-01-15,2,6\n", [], "does not show how long a period is.*period_s=S"),
    ("Date,Hour,Price\n" + "".join(f"2024-01-15,{n},5\n" for n in range(1, 26)), [], "counts 25 hours on 2024-01-15"),
    (TWICE, [], r"24 of its 48 rows share .* in the file\. To keep only the first of each: .*drop_pct=50"),
    (TWICE, ["step_s=1800"], "would string together as one"),
    (BLOCKS + "2024-01-14,2,NEGPOS_00_04,90\n", [], r"TENDER_NUMBER \(1, 2\)"),
    (LAYOUTS["nodes down, and the day in the title"][0], [], r"Node \(A, B\) and Value \(LMP, MCC\)"),
    (hourly("time,Price [(EUR/MW)/h]", "{}"), [], "for a MW of capacity for an hour"),
    (hourly("time,MCPC", "{}"), [], "for a MW of capacity"),
    (hourly("time,price_eur,rmccp_usd,rmpcp", "{0},1,1"), [], r"rmccp_usd is in \$, and price_eur of f in €"),
    (hourly("time,lmp,rmpcp", "{},1"), ["columns.rmccp=lmp"], "is a price of energy, not of capacity"),
    (hourly("time,lmp,fcr,rmpcp", "{},1,1", range(6), 4), ["columns.rmccp=fcr"], "for an hour or for a block of 4 h"),
]
# fmt: on


@pytest.mark.parametrize(("text", "told", "said"), REFUSED, ids=[it[2][:30] for it in REFUSED])
def test_a_refusal_names_its_cause(tmp_path, text, told, said):
    (path := tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=said):
        planned_prices(path, *(f"inputs.prices.{it}" for it in told))


def test_rows_are_dropped_if_they_only_repeat_or_an_option_allows_it(tmp_path):
    (path := tmp_path / "f").write_text(TWICE)
    assert planned_prices(path, "inputs.prices.drop_pct=50").values == list(range(24))
    path.write_text(hourly("time,lmp", "{}") * 2)
    assert planned_prices(path).values == list(range(24))


def test_a_price_for_a_block_is_spread_over_its_five_hours(tmp_path):
    rows = "".join(f"2025-10-26 {hour:02}:00,50,20,4\n" for hour in range(0, 24, 4))
    header = "time (CET/CEST),price (EUR/MWh),rmccp (EUR/MW),rmpcp (EUR/MW/h)\n"
    (path := tmp_path / "f").write_text(header + rows)
    assert planned_prices(path, "step_s=3600", role="rmccp").values == [4] * 5 + [5] * 20
    assert planned_prices(path, "step_s=3600", role="rmpcp").values == [4] * 25


@pytest.mark.parametrize(("per", "price"), [("MWh", 0.06), ("kWh", 60), ("ct/kWh", 0.6)])
def test_a_price_with_no_unit_is_refused_until_one_is_given(tmp_path, per, price):
    (path := tmp_path / "f").write_text(hourly("time,price", "0.06"))
    with pytest.raises(InputError, match=r"price names no unit.*inputs\.prices\.per=MWh"):
        planned_prices(path)
    assert planned_prices(path, f"inputs.prices.per={per}").values == [price] * 24
