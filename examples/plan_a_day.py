"""Plan a battery's day on hourly prices."""

import pandas

import gridring

hours = pandas.date_range("2026-03-01", periods=24, freq="h", tz="Europe/Berlin")
hourly = [60] * 10 + [10] * 5 + [60] * 3 + [180] * 3 + [70] * 3
prices = pandas.Series(hourly, index=hours, name="price_eur_per_mwh")

plan = gridring.plan("battery", inputs={"prices": prices})
print(plan)
print(plan.to_pandas()[["battery.power_mw", "battery.level_mwh"]])
