"""Parking areas in virtual time."""

from gridring.simulation.plant.parking.cars import Car
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from tests.support.ideal import load_ideal

HOUR_S = 3600


def car(soc_pct=70, target_pct=40, stay_h=8.0, battery_kwh=50, at_s=0.0, leaves_h=None):
    leaves_s = at_s + HOUR_S * (leaves_h or stay_h)
    return Car(at_s, leaves_s, at_s + HOUR_S * stay_h, battery_kwh, soc_pct, target_pct)


def areas(folder, more="", *, hertz=49.4, chargers=4, gains=(0.2, 0.1), cars=None, step_s=0.1):
    """Two small areas of 11 kW chargers. At 49.4 Hz they owe 24 and 12 kW."""
    shape = hertz if isinstance(hertz, list) else [[0, hertz]]
    units = "".join(
        f"""
        [units.pa{n}]
        node = "ipc{n}"
        power_kw = {11 * chargers}
        support = {{ gain = {gain} }}
        meter = {{ profile = "gridring-meter", address = "127.0.0.1:1100{n}" }}
        ocpp = {{ address = "127.0.0.1:900{n}" }}
        chargers.c = {{ count = {chargers}, power_kw = 11, password = "demo-password-{{n}}-long" }}
        """
        for n, gain in enumerate(gains, 1)
    )
    path = folder / "areas.toml"
    path.write_text(f"format = 1\nsite.nominal_hz = 50\nplant.frequency_hz = {shape}\n{units}")
    config = load_ideal(str(path), [line for line in more.splitlines() if line.strip()])
    scenario = prepare(config, 0)
    if cars:
        usual = scenario.cars
        scenario.cars = lambda name: iter(cars[name]) if name in cars else usual(name)
    return Simulation(config, scenario, 0, step_s)


def power_kw(run, name=None):
    parks = [run.plant.car_parks[name]] if name else run.plant.car_parks.values()
    for park in parks:
        park.advance(run.fleet.clock.now_s)
    return sum(park.power_kw for park in parks)


def powers_kw(run, name="pa1"):
    power_kw(run, name)
    return [charger.power_kw for charger in run.plant.car_parks[name].chargers.values()]


def sample(run, until_s, measure, every_s=0.1):
    """Pairs of time and value, taken between polls."""
    samples, at_s = [], round(run.fleet.clock.now_s / every_s) * every_s + every_s / 2
    while at_s < until_s:
        run.run_until(at_s)
        samples.append((at_s, measure(run)))
        at_s += every_s
    return samples
