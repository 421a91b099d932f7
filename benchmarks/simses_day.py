"""The peer for `simulate fcr`: a day of the same battery and frequency in SimSES, with ageing."""

import csv
import os
import sys
from configparser import ConfigParser
from pathlib import Path

_HEADER = "# Unit: Hz\n# Timezone: UTC\n# Sampling in s: 1\n"


def main(source: Path, folder: Path) -> None:
    os.chdir(folder)  # It opens a log there as it loads.
    from simses.main import SimSES

    with source.open() as file:
        _, *rows = csv.reader(file)
    (folder / "frequency.csv").write_text(_HEADER + "".join(f"{t},{hz}\n" for t, hz in rows))
    config = ConfigParser()
    config.read_dict(
        {
            "GENERAL": {"START": rows[0][0], "END": rows[-1][0], "TIME_STEP": "1"},
            "ENERGY_MANAGEMENT": {
                "STRATEGY": "FcrIdmRechargeStacked",
                "POWER_FCR": "1e6",
                "POWER_IDM": "0.25e6",
            },
            "BATTERY": {"START_SOC": "0.5"},
            "STORAGE_SYSTEM": {
                "STORAGE_SYSTEM_AC": "system_1,1.25e6,333,fix,no_housing,no_hvac",
                "STORAGE_TECHNOLOGY": "storage_1,1.25e6,lithium_ion,SonyLFP",
            },
            "PROFILE": {"TECHNICAL_PROFILE_DIR": f"{folder}/", "FREQUENCY_PROFILE": "frequency"},
        }
    )
    quiet = {"disable": True}
    SimSES(
        f"{folder}/", "day", do_analysis=False, simulation_config=config, tqdm_options=quiet
    ).run()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
