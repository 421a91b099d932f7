"""The realism presets, which say how far simulated units are from ideal, and keys to override them.

The figures are our own assumptions, not measurements of any product.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from gridring.site.topology.shared_tables import SettingsTable

Preset = Literal["ideal", "typical", "poor"]

_Seconds = Annotated[float, Meta(ge=0, le=30)]
_Share = Annotated[float, Meta(ge=0, le=100)]
_Loss = Annotated[float, Meta(ge=0, le=50)]


class Realism(Struct, frozen=True, kw_only=True):
    """A simulated unit's imperfections. The defaults are ideal. See `docs/plant.md`."""

    dead_s: float = 0.0
    lag_s: float = 0.0
    gain: float = 1.0
    auxiliary_pct: float = 0.0
    transformer_loss_pct: float = 0.0
    meter_refresh_s: float = 0.0
    meter_delay_s: float = 0.0
    meter_average_s: float = 0.0
    meter_noise_hz: float = 0.0
    meter_noise_pct: float = 0.0
    soc_step_pct: float = 0.0
    soc_drift_pct_per_h: float = 0.0
    soc_jump_s: float = 21_600.0
    capacity_pct: float = 100.0
    taper_pct: float = 0.0
    single_phase_pct: float = 0.0
    car_start_s: float = 0.0
    late_cars_pct: float = 0.0
    full_cars_pct: float = 0.0
    car_taper_pct: float = 0.0
    odd_chargers_pct: float = 0.0
    clock_error_s: float = 15.0
    reply_s: float = 3.0
    register_step_wh: float = 100.0

    @property
    def has_habits(self) -> bool:
        cars = self.single_phase_pct, self.car_start_s, self.full_cars_pct, self.car_taper_pct
        return any(cars) or self.odd_chargers_pct > 0

    @property
    def late_s(self) -> float:
        """The time from a step change in the measured value until the unit has nearly settled."""
        return self.meter_refresh_s + self.dead_s + 4 * self.lag_s


IDEAL = Realism()
PRESETS: dict[Preset, Realism] = {
    "ideal": IDEAL,
    "typical": Realism(
        dead_s=0.3,
        lag_s=0.2,
        gain=0.985,
        auxiliary_pct=1.0,
        transformer_loss_pct=1.0,
        meter_refresh_s=0.2,
        meter_noise_hz=0.001,
        meter_noise_pct=0.1,
        soc_step_pct=1.0,
        soc_drift_pct_per_h=0.5,
        capacity_pct=95.0,
        taper_pct=10.0,
        single_phase_pct=25.0,
        car_start_s=5.0,
        late_cars_pct=10.0,
        full_cars_pct=5.0,
        car_taper_pct=30.0,
        odd_chargers_pct=20.0,
    ),
    "poor": Realism(
        dead_s=0.4,
        lag_s=0.3,
        gain=0.97,
        auxiliary_pct=2.0,
        transformer_loss_pct=1.5,
        meter_refresh_s=1.0,
        meter_noise_hz=0.002,
        meter_noise_pct=0.3,
        soc_step_pct=1.0,
        soc_drift_pct_per_h=1.0,
        capacity_pct=90.0,
        taper_pct=15.0,
        single_phase_pct=50.0,
        car_start_s=8.0,
        late_cars_pct=25.0,
        full_cars_pct=10.0,
        car_taper_pct=30.0,
        odd_chargers_pct=50.0,
    ),
}


class MeterFigures(SettingsTable, frozen=True, kw_only=True):
    """The simulated meter's imperfections. An omitted key takes the realism preset's value."""

    meter_refresh_s: _Seconds | None = None
    meter_noise_hz: Annotated[float, Meta(ge=0, le=1)] | None = None
    meter_noise_pct: _Loss | None = None

    def realism(self, preset: Preset) -> Realism:
        figures = {name: getattr(self, name, None) for name in Realism.__struct_fields__}
        given = {name: figure for name, figure in figures.items() if figure is not None}
        return structs.replace(PRESETS[preset], **given)


class GridMeterFigures(MeterFigures, frozen=True, kw_only=True):
    meter_delay_s: _Seconds | None = None
    meter_average_s: _Seconds | None = None


class MachineFigures(MeterFigures, frozen=True, kw_only=True):
    dead_s: _Seconds | None = None
    lag_s: _Seconds | None = None


class AreaFigures(MeterFigures, frozen=True, kw_only=True):
    single_phase_pct: _Share | None = None
    car_start_s: _Seconds | None = None
    late_cars_pct: _Share | None = None
    full_cars_pct: _Share | None = None
    car_taper_pct: _Loss | None = None
    odd_chargers_pct: _Share | None = None
    clock_error_s: Annotated[float, Meta(ge=0, le=86_400)] | None = None
    reply_s: _Seconds | None = None
    register_step_wh: Annotated[float, Meta(ge=1, le=1000)] | None = None


class BatteryFigures(MachineFigures, frozen=True, kw_only=True):
    gain: Annotated[float, Meta(ge=0.5, le=2)] | None = None
    auxiliary_pct: _Loss | None = None
    transformer_loss_pct: _Loss | None = None
    soc_step_pct: _Loss | None = None
    soc_drift_pct_per_h: Annotated[float, Meta(ge=-50, le=50)] | None = None
    soc_jump_s: Annotated[float, Meta(ge=1)] | None = None
    capacity_pct: Annotated[float, Meta(ge=10, le=200)] | None = None
    taper_pct: _Loss | None = None
