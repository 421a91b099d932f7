"""Small plans for the units of `hub`."""

HEADER = "time,battery.power_mw,battery.regulation_mw,gt1.power_mw,gt2.power_mw,gt3.power_mw\n"


def plan_file(path, *rows):
    """Each row is a time on the day of the hub's prices, and the columns of `HEADER`."""
    path.write_text(HEADER + "".join(f"2017-08-17 {row}\n" for row in rows))
    return path
