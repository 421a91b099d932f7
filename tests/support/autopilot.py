"""Made-up weeks of prices, load, solar and reserve auctions, and back-tests on them."""

import threading
import warnings
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

import gridring
from tests.support.data import recording

ZONE = "Europe/Berlin"
_AFRR_HEAD = (
    "DATE_FROM;DATE_TO;TYPE_OF_RESERVES;PRODUCT;GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h];"
    "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"
)


def made_up(first="2025-03-17", days=21, seed=0):
    """A row for each quarter-hour. The usual days include the start of daylight saving."""
    random, start = np.random.default_rng(seed), pd.Timestamp(first)
    times = pd.date_range(start, start + pd.Timedelta(days=days), freq="15min", tz=ZONE)[:-1]
    hours, day = times.hour + times.minute / 60, pd.factorize(times.date)[0]
    hour, block = np.arange(len(times)) // 4, 6 * day + times.hour // 4

    def drawn(index, low, high):
        return random.uniform(low, high, index.max() + 1)[index]

    at_work = (times.day_of_week < 5) & (hours >= 7) & (hours < 18)
    humps = np.cos((times.hour - 7) * np.pi / 6)
    up, down = drawn(block, 5, 30), drawn(block, 5, 30)
    columns = {
        "price": 90 + humps * drawn(day, 20, 60) + drawn(hour, -15, 15),
        "load1_kw": 150 + at_work * drawn(day, 400, 700) * random.uniform(0.6, 1.4, len(times)),
        "pv1_kw": np.maximum(0, np.cos((hours - 13) * np.pi / 12)) * drawn(day, 100, 800),
        "wind_mw": drawn(day, 0, 30_000),
        "fcr": drawn(block, 5, 30),
        "up": up,
        "up_marginal": up * drawn(block, 1, 1.5),
        "down": down,
        "down_marginal": down * drawn(block, 1, 1.5),
    }
    return pd.DataFrame({name: np.array(it) for name, it in columns.items()}, times).round(2)


def inputs_of(topology, frame, folder, *, has_reserves=True):
    """Write the files that `factory` or `merchant` takes, and return them by input."""
    frame, files = frame.rename_axis("time"), {}

    def write(name, table):
        table.to_csv(files.setdefault(name, folder / f"{name}.csv"))

    write("prices", frame.price[::4].rename("price_eur_per_mwh"))
    write("features", frame.wind_mw)
    if topology == "factory":
        write("loads", frame.load1_kw)
        write("available", frame.pv1_kw)
    elif has_reserves:
        blocks = frame[(frame.index.hour % 4 == 0) & (frame.index.minute == 0)]
        write("fcr_prices", blocks.fcr.rename("price [(EUR/MW)/h]"))
        rows = (
            f"{at:%d/%m/%Y};{at:%d/%m/%Y};aFRR;{sign}_{at.hour:02}_{at.hour + 4:02};"
            f"{row[way]};{row[way + '_marginal']}"
            for at, row in blocks.iterrows()
            for sign, way in (("POS", "up"), ("NEG", "down"))
        )
        files["afrr_prices"] = folder / "afrr_prices.csv"
        files["afrr_prices"].write_text("\n".join([_AFRR_HEAD, *rows]) + "\n")
    return files


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gridring.InputWarning)
        return function(*arguments, **options)


def back_test(topology, inputs, start="2025-03-29", end="2025-04-02", **options):
    return quietly(gridring.backtest, topology, start=start, end=end, inputs=inputs, **options)


def recorded(topology, *, has_reserves=False):
    """The inputs of 2024 in Germany."""
    files = {"prices": recording("prices/day_ahead_DE_2023_2024.csv")}
    if topology == "factory":
        files |= dict.fromkeys(("loads", "available"), recording("sites/factory_2024_15min.csv"))
    if has_reserves:
        files["fcr_prices"] = recording("reserves/fcr_capacity_2024_4h.csv")
        files["afrr_prices"] = recording("reserves/afrr_capacity_DE_2024.csv")
    return files


def entsoe_reply(prices, sequence=1):
    """ENTSO-E's document for a series of hourly prices, with a time series for each day."""

    def day(each):
        start = each.index[0].tz_convert("UTC")
        end = start + pd.Timedelta(hours=len(each))
        points = "".join(
            f"<Point><position>{at}</position><price.amount>{it}</price.amount></Point>"
            for at, it in enumerate(each, 1)
        )
        tag = "classificationSequence_AttributeInstanceComponent.position"
        return (
            "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
            f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><{tag}>{sequence}</{tag}>"
            f"<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
            f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
            f"<resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        )

    days = "".join(day(it) for _, it in prices.groupby(prices.index.date))
    space = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return (
        f'<Publication_MarketDocument xmlns="{space}"><type>A44</type>{days}'
        "</Publication_MarketDocument>"
    )


@contextmanager
def feed_server(answer):
    """Serve `answer(query)`, a status and a body, on loopback. Yield the URL and the queries."""
    queries = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            queries.append(dict(parse_qsl(urlsplit(self.path).query)))
            status, body = answer(queries[-1])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode() if isinstance(body, str) else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/api", queries
        finally:
            server.shutdown()
