"""Generators to dispatch, and two judges of least fuel that share no code with the product."""

import highspy
import numpy as np

from gridring.core.engine import Engine

OUTPUTS = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 85, 90, 95, 100)
EFFICIENCIES = (0, 6.2, 16, 24, 32, 38, 43, 48, 51, 54, 56, 57.5, 59, 60, 60, 59, 58, 56)
REFERENCE = Engine(29, 2.9, tuple(zip(OUTPUTS, EFFICIENCIES, strict=True)))


def unlike(random):
    """The reference curve scaled and tilted, or a data sheet's four points."""
    power_kw, scale, tilt = random.uniform(10, 120), random.uniform(0.8, 1.1), random.uniform(-1, 1)
    if random.random() < 0.5:
        curve = [(p, e * scale * (1 + tilt * (p - 70) / 400)) for p, e in REFERENCE.curve]
        return Engine(power_kw, 0.1 * power_kw, tuple(curve))
    curve = [(p, scale * (e + random.uniform(-3, 3))) for p, e in ((25, 38), (50, 52), (75, 59))]
    return Engine(power_kw, 0.25 * power_kw, (*curve, (100, scale * (57 + 4 * tilt))))


def fuel_kw(engine, power_kw):
    """Of an array of outputs. It is infinite for those that the engine cannot give."""
    power_kw = np.asarray(power_kw, float)
    efficiency = np.interp(100 * power_kw / engine.power_kw, *zip(*engine.curve, strict=True))
    fits = (engine.min_kw - 1e-3 <= power_kw) & (power_kw <= engine.power_kw + 1e-3)
    fuel = np.where(fits, 100 * power_kw / np.maximum(efficiency, 1e-9), np.inf)
    return np.where(abs(power_kw) < 1e-9, 0.0, fuel)


def total_fuel_kw(engines, outputs_kw):
    return sum(float(fuel_kw(*pair)) for pair in zip(engines, outputs_kw, strict=True))


def _outputs_kw(engine, count):
    knees_kw = [engine.power_kw * p / 100 for p, _ in engine.curve]
    knees_kw = [kw for kw in knees_kw if kw >= engine.min_kw]
    return np.unique(np.round([*np.linspace(engine.min_kw, engine.power_kw, count), *knees_kw], 9))


def brute_force_kw(engines, demand_kw):
    """For three units: two on a fine grid and the third taking the rest, each in its turn."""
    least_kw = np.inf
    for turn in range(3):
        first, second, third = engines[turn:] + engines[:turn]
        a, b = (np.append(_outputs_kw(engine, 181), 0) for engine in (first, second))
        rest = demand_kw - a[:, None] - b
        fuel = fuel_kw(first, a)[:, None] + fuel_kw(second, b) + fuel_kw(third, rest)
        least_kw = min(least_kw, fuel.min())
    return least_kw


def highs_bound_kw(engines, demand_kw, gap=1e-3):
    """HiGHS's proven lower bound, with each unit off or on one chord of its fuel curve."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("mip_rel_gap", gap)
    model.setOptionValue("mip_max_nodes", 2000)
    outputs, fuels = [], []
    for engine in engines:
        kw = _outputs_kw(engine, 19 if engine.min_kw < 0.2 * engine.power_kw else 16)
        fuel, chosen = fuel_kw(engine, kw), []
        for i in range(len(kw) - 1):
            on, along = model.addBinary(), model.addVariable(0, 1)
            model.addConstr(along <= on)
            chosen.append(on)
            outputs.append(kw[i] * on + (kw[i + 1] - kw[i]) * along)
            fuels.append(fuel[i] * on + (fuel[i + 1] - fuel[i]) * along)
        model.addConstr(model.qsum(chosen) <= 1)
    model.addConstr(model.qsum(outputs) == demand_kw)
    model.minimize(model.qsum(fuels))
    return model.getInfo().mip_dual_bound
