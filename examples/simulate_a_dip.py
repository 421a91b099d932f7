"""Play a frequency of your own to the FCR battery, and look at what it did."""

import pandas

import gridring

times = pandas.date_range("2026-03-01 12:00", periods=900, freq="s", tz="Europe/Berlin")
frequency = pandas.Series(50.0, index=times)
frequency.iloc[300:420] = 49.9

run = gridring.simulate("fcr", inputs={"frequency": frequency})
print(run)
print(run.to_pandas()["bess1.power_kw"].resample("1min").mean().round())
run.write("out")
