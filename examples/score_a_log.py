"""Score another controller's log as Taipower would. This one sleeps through a dip."""

import pandas

import gridring

times = pandas.date_range("2026-03-01 12:00", periods=600, freq="s", tz="Asia/Taipei")
log = pandas.DataFrame({"frequency_hz": 60.0, "power_kw": 0.0}, index=times)
log.loc["2026-03-01 12:05:00":"2026-03-01 12:05:09", "frequency_hz"] = 59.75

score = gridring.score("dreg0.5", log, award_kw=2000)
print(score)
print(score.to_pandas())
