"""The forms of a tariff, and files of spot prices."""

import re

import pytest
from click.testing import CliRunner

from gridring.cli import check
from gridring.core.errors import InputError
from gridring.core.tariff import SPOT
from gridring.site.price_input import own_prices
from gridring.site.topology.fleet_levels import tariff_of
from gridring.site.topology.load import load
from tests.support.awards import utc_s

SEASONS = """grid.buy_per_kwh={ spot = true, plus = [
    { from = "07:00", to = "20:00", days = ["mon", "fri"], months = [12, 1], per_kwh = 0.3 },
    { from = "22:00", to = "02:00", days = ["sun"], per_kwh = 0.05 },
    { per_kwh = 0.1 },
] }"""


@pytest.mark.parametrize(
    ("time", "fee"),
    [
        ("2024-12-02T07:00+01:00", 0.3),
        ("2024-12-02T06:59:59+01:00", 0.1),
        ("2025-01-03T19:59:59+01:00", 0.3),
        ("2024-12-03T12:00+01:00", 0.1),
        ("2024-11-29T12:00+01:00", 0.1),
        ("2024-10-27T01:59+02:00", 0.05),
        ("2024-10-27T02:30+01:00", 0.1),
        ("2024-10-27T23:00+01:00", 0.05),
        ("2024-10-28T00:30+01:00", 0.1),
    ],
)
def test_a_price_follows_the_sites_hour_weekday_and_month(time, fee):
    tariff = tariff_of(load("factory", [SEASONS]).topology, "grid")
    assert tariff.at(utc_s(time), 0.02) == pytest.approx((fee + 0.02, 0))


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ('buy_per_kwh=[{days=["sat"], per_kwh=1}]', "no price, first at 00:00 on mon"),
        (
            'buy_per_kwh=[{months=[3], per_kwh=1}, {days=["tue"], per_kwh=2}, {per_kwh=3}]',
            r"buy_per_kwh\[1\]: overlaps an earlier one, at 00:00 on tue in month 3",
        ),
        ("buy_per_kwh.plus=[{per_kwh=1}, {per_kwh=2}]", r"plus\[1\]: overlaps"),
        ('sell_per_kwh=[{days=["monday"], per_kwh=1}]', 'Did you mean "mon"'),
        ('sell_per_kwh=[{days=["mon-fri"], per_kwh=1}]', "Name each by itself"),
        ("demand_charge.interval_s=700", "interval_s"),
        ('demand_charge.period="week"', "month, year"),
    ],
)
def test_a_bad_tariff_is_refused_with_its_place(setting, said):
    with pytest.raises(InputError, match=said):
        load("factory", [f"grid.{setting}"])


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("buy_per_kwh.plus=12", "For cents, write 0.12"),
        ("sell_per_kwh=60", "for a MWh 0.06"),
        ("demand_charge.target_kw=0.7", "If 0.7 is MW"),
        ("demand_charge.target_kw=7000", "above import_limit_kw"),
        ("export_limit_kw=0.2", "If 0.2 is MW"),
        ("demand_charge.per_kw=150", 'period = "year"'),
    ],
)
def test_a_tariff_in_the_wrong_unit_is_warned_of(setting, said):
    (warning,) = load("factory", [f"grid.{setting}"]).warnings
    assert said in warning


def test_check_reads_the_tariff_back_and_asks_for_its_zone(tmp_path):
    text = load("factory").path.read_text()
    (file := tmp_path / "site.toml").write_text(re.sub(r"(?m)^(timezone|prices) = .*", "", text))
    night = '[{from="20:00", to="08:00", months=[4, 9], per_kwh=0.1}, {per_kwh=0.2}]'
    done = CliRunner().invoke(check.command, [str(file), "--set", f"grid.buy_per_kwh={night}"])
    assert "from 20:00 to 08:00 of the next day in Apr, Sep" in done.output
    assert "site.timezone: is missing" in done.output


def prices(tmp_path, *rows, head="time,price (EUR/MWh)"):
    (file := tmp_path / "prices.csv").write_text("\n".join([head, *rows]))
    book = own_prices(load("factory", inputs=[f"prices={file}"]))[1]
    first_s = book[0].start_utc_s
    return [(it.start_utc_s - first_s, it.end_utc_s - first_s, it.sold[SPOT].price) for it in book]


def test_a_gap_in_the_prices_stays_a_gap(tmp_path):
    rows = (
        f"2025-06-02T0{hour}:00,{price}" for hour, price in enumerate(["5", "-2", "", "7", "8"])
    )
    assert prices(tmp_path, *rows, head="time,price (ct/kWh)") == [
        (0, 3600, 50),
        (3600, 7200, -20),
        (10_800, 14_400, 70),
        (14_400, 18_000, 80),
    ]


@pytest.mark.parametrize(
    ("rows", "head", "said"),
    [
        (["00:00,1", "01:00,high", "02:00,3"], "time,price (EUR/MWh)", "line 3"),
        (["00:00,1", "01:00,2", "02:00,3"], "time,price (GBP/MWh)", "in £, and the site's in EUR"),
        (["00:00,1", "01:00,2"], "time,price (USD/MWh)", r"in \$, and the site's in EUR"),
        (["00:00,90", "01:00,99"], "time,price (EUR/kWh)", "99,000 for a MWh, at .*01:00.*high"),
        (["00:00,0.09", "01:00,0.1"], "time,price (EUR/MWh)", "too low to be likely"),
        (["00:00,1", "01:00,2", "02:00,3"], "time,price", "names no unit"),
        (["00:00,1", "01:00,2", "01:00,5", "02:00,3"], "time,price (EUR/MWh)", "01:00"),
        (
            [f"{it // 12:02}:{it % 12 * 5:02},1" for it in range(288)] + ["23:55,2"],
            "time,price (EUR/MWh)",
            "two prices for 2025-06-02T23:55",
        ),
    ],
)
def test_a_bad_file_of_prices_is_refused_with_its_place(tmp_path, rows, head, said):
    with pytest.raises(InputError, match=said):
        prices(tmp_path, *(f"2025-06-02T{it}" for it in rows), head=head)


def test_inverters_behind_one_gateway_share_a_connection():
    def processes(*settings):
        actors = load("factory-whole", settings).layout.actors
        return {it.process for it in actors if it.name.startswith("pv") and it.kind == "pcs"}

    assert len(processes()) == 1
    assert len(processes("units.pv.pcs.one_connection=false")) == 6
