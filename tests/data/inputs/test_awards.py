import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridring.core.awards import Awards, Period, Sale, during, is_in_order, merged
from gridring.core.errors import InputError
from tests.support.awards import HEAD, awards_file, books_of, utc_s

MIDNIGHT_S = utc_s("2025-01-01T00:00+01:00")
GRID = 'grid={node="ipc1", meter={profile="gridring-grid-meter", address="127.0.0.1:15030"}}'


def test_rows_become_periods_and_the_time_between_them_has_nothing(tmp_path):
    path = awards_file(
        tmp_path,
        "00:00,02:00,bess1,fcr,4000,9.165",
        "01:00,02:00,,energy,-2000,",
        "03:00,04:00,bess1,aFRR up,1000,5",
    )
    none = dict.fromkeys(("fcr", "energy", "afrr-up"), Sale())
    assert [(it.start_utc_s - MIDNIGHT_S, it.sold) for it in books_of(path).by_seller["bess1"]] == [
        (0, none | {"fcr": Sale(4000, 9.165)}),
        (3600, none | {"fcr": Sale(4000, 9.165), "energy": Sale(-2000, None)}),
        (7200, none),
        (10_800, none | {"afrr-up": Sale(1000, 5)}),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Start;End;Product;Power (MW);Price\n13.01.2025 00:00;13.01.2025 04:00;FCR;1,5;9,25\n",
        "\ufeffproduct,power_kw,price,from,to\r\n"
        "fcr,1500,9.25,2025-01-12T23:00Z,2025-01-13 04:00\r\n",
        "start,end,product,power_kw,price\n"
        '1/13/2025 12:00 AM,1/13/2025 4:00 AM,fcr,"1,500.0",9.25\n',
    ],
)
def test_it_is_read_as_a_spreadsheet_saves_it(tmp_path, text):
    (path := tmp_path / "awards.csv").write_text(text)
    start_s = utc_s("2025-01-13T00:00+01:00")
    wanted = Period(start_s, start_s + 4 * 3600, {"fcr": Sale(1500, 9.25)})
    assert books_of(path).by_seller == {"bess1": (wanted,)}


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("01:00,02:00,bess1,fcrr,1000,", 'Did you mean "fcr"'),
        ("01:00,02:00,bess2,fcr,1000,", 'Did you mean "bess1"'),
        ("01:00,02:00,bess1,dreg,1000,", "sells no dreg as stack"),
        ("01:00,02:00,bess1,fcr,,", "has no usable value"),
        ("01:00,02:00,bess1,fcr,nan,", "has no usable value"),
        ("01:00,02:00,bess1,afrr-down,-1000,", "has no sign. Write 1000"),
        ("01:00,02:00,bess1,fcr,1000,much", "much"),
        ("02:00,01:00,bess1,fcr,1000,", "must end after it starts"),
        ("01:00,25:00,bess1,fcr,1000,", "is not a date and time"),
        ("00:30,02:00,bess1,fcr,1000,", "overlaps that of line 2"),
        ("2025-10-26T01:00,2025-10-26T02:30,bess1,fcr,1000,", "is in a daylight-saving change"),
        ("2025-03-30T02:30,2025-03-30T04:00,bess1,fcr,1000,", "is in a daylight-saving change"),
    ],
)
def test_a_bad_row_refuses_the_file_and_is_named(tmp_path, row, said):
    path = awards_file(tmp_path, "00:00,01:00,bess1,fcr,1000,9", row, "05:00,06:00,bess1,fcr,1,9")
    with pytest.raises(InputError, match=f"awards.csv: line 3: .*{said}"):
        books_of(path)


@pytest.mark.parametrize(
    ("text", "said"),
    [(HEAD, "has no awards"), ("start,end,product,power\n2025-01-01,2025-01-02,fcr,5", "no unit")],
)
def test_a_bad_head_is_refused(tmp_path, text, said):
    (path := tmp_path / "awards.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=said):
        books_of(path)


@pytest.mark.parametrize(
    ("topology", "overrides", "rows", "said"),
    [
        ("stack", [], ["fcr,4000", "afrr-up,5001"], "line 3, with line 2: .* 10,001 kW"),
        ("stack", [], ["fcr,4000", "energy,-5001"], "10,001 kW of charging"),
        (
            "stack",
            [],
            ["afrr-up,9000", "afrr-down,9100"],
            "cannot reserve both 9,000 kWh to discharge",
        ),
        ("stack", [], ["energy,6000"], "too empty by"),
        ("stack", [GRID, "grid.export_limit_kw=500"], ["afrr-up,2000"], "connection of 500"),
        ("fcr", [], ["fcr,1001"], "would need 1,251.25 kW"),
        ("fcr", [], ["energy,100"], "sells no energy as fcr"),
        ("edreg", [], ["edreg,1000", "shift,1500"], "shifts only within its award"),
        ("edreg", [], ["edreg,5000", "shift,-5000"], "too full by"),
        ("spinning-generator", [], ["spinning,1"], "can deliver only"),
    ],
)
def test_what_cannot_be_delivered_is_refused_or_taken_by_force(
    tmp_path, topology, overrides, rows, said
):
    path = awards_file(tmp_path, *(f"00:00,04:00,,{row}," for row in rows))
    with pytest.raises(InputError, match=said):
        books_of(path, topology, overrides).check({}, {}, lambda *_: 0, force=False)
    (books := books_of(path, topology, overrides)).check({}, {}, lambda *_: 0, force=True)
    assert all(book[0].doubt for book in books.by_seller.values())


def test_the_measured_soc_counts_only_while_there_is_no_time_to_move_it(tmp_path):
    path = awards_file(tmp_path, "00:00,01:00,bess1,energy,9000,")
    books_of(path).check({"bess1": (MIDNIGHT_S, 53)}, {}, lambda *_: 0, force=False)
    books_of(path).check({"bess1": (MIDNIGHT_S - 4 * 3600, 10)}, {}, lambda *_: 0, force=False)
    with pytest.raises(InputError, match="too empty by 4,074 kWh"):
        books_of(path).check({"bess1": (MIDNIGHT_S, 30)}, {}, lambda *_: 0, force=False)


@st.composite
def books(draw):
    edges = sorted(draw(st.sets(st.integers(0, 20), max_size=8)))
    return tuple(
        Period(start, end, {"fcr": Sale(draw(st.integers(0, 3)))}, draw(st.integers(0, 2)))
        for start, end in zip(edges, edges[1:], strict=False)  # noqa: RUF007
        if draw(st.booleans())
    )


@given(books(), books(), st.integers(0, 20), st.permutations(range(-1, 22)))
def test_in_every_second_the_later_issue_rules(old, new, from_s, seconds):
    book = merged(old, during(new, from_s))
    awards = Awards(book)
    assert is_in_order(book)
    for second in seconds:
        offered = [*(new if second >= from_s else ()), *old]
        covering = [it for it in offered if it.start_utc_s <= second < it.end_utc_s]
        wanted = max(covering, key=lambda it: it.issued_utc_s, default=None)
        assert awards.kw("fcr", second, -1) == (wanted.sold["fcr"].power_kw if wanted else -1)
