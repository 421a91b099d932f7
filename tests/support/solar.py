"""A kind of unit that Gridring does not have: solar panels, whose output can be cut.

Run as a program, it is the `gridring` command with one more row in the table of kinds.
"""

import math

from actors.controller.unit_control import UnitControl, UnitControlSettings
from gridring.control.authority import Decision
from gridring.core import kinds
from gridring.core.messages.unit import Authority, PcsState
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.site.topology.plant_realism import MachineFigures
from gridring.site.topology.shared_tables import DeviceRef
from gridring.site.topology.unit_table import UnitTable


class Solar(UnitTable, frozen=True, kw_only=True, tag="solar"):
    pcs: DeviceRef
    plant: MachineFigures = MachineFigures()

    devices = property(lambda self: {"pcs": self.pcs})
    needs = property(lambda self: {"pcs": ("power_kw", "setpoint_kw")})
    range_kw = property(lambda self: (0.0, self.power_kw))
    rest = property(lambda self: StoppedOutput(0.1, None))


class SolarSettings(UnitControlSettings, frozen=True, kw_only=True):
    power_kw: float

    def build(self, host, timeout_s):
        return SolarControl(host, self.power_kw, timeout_s)


class SolarControl(UnitControl):
    kind, timetable = "solar", ()
    warning = complaint = veto = None
    memory = property(lambda self: self._memory)

    def __init__(self, host, power_kw, timeout_s):
        self._memory, self.expires_at_s = {}, -math.inf
        self.host, self.power_kw, self.timeout_s = host, power_kw, timeout_s

    def hear(self, sender, message):
        if is_news := isinstance(message, PcsState) and message.power_kw is not None:
            self.expires_at_s = message.taken_at_s + self.timeout_s
        return is_news

    def prepare(self, stopped):
        return self.host.now_s < self.expires_at_s

    def own_law(self, ordered_kw):
        return Decision(self.power_kw, self.expires_at_s, Authority.LAW, "all that it can")

    def fleet_share(self, own):
        return own

    def as_ordered(self, power_kw):
        return Decision(power_kw, self.expires_at_s, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted):
        return wanted

    def troubles(self):
        return {}

    def terms(self):
        return None, None


kinds.KINDS["solar"] = kinds.Kind(
    table=f"{__name__}:Solar",
    factory=f"{__name__}:SolarFactory",
    control=f"{__name__}:SolarSettings",
    simulator=f"{__name__}:SolarSimulator",
    summary=f"{__name__}:SolarSummary",
)

# These read the table as they load.
from gridring.cli.main import main  # noqa: E402
from gridring.reports.summary.unit import UnitSummary  # noqa: E402
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment  # noqa: E402
from gridring.simulation.plant.unit_simulator import UnitSimulator  # noqa: E402
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit  # noqa: E402
from gridring.site.assembly.actor_factory import ActorFactory  # noqa: E402


class SolarFactory(ActorFactory):
    def control(self):
        return SolarSettings(power_kw=self.range_kw[1])


class Panels(SetpointUnit):
    def read(self, at_s):
        self.advance(at_s)
        return {"power_kw": self.power_kw, "reactive_kvar": 0, "max_discharge_kw": 40, "fault": 0}

    def _run(self, to_s):
        self._at_s, self.power_kw = to_s, self._acting_kw


class SolarSimulator(UnitSimulator):
    def __init__(self, name, bench):
        super().__init__(name, bench)
        self.model, self.columns = Panels(bench.fed_by(name)), ["power_kw"]
        profile = bench.config.devices[f"{name}.pcs"].profile
        bench.add_equipment(f"{name}.pcs", SimulatedEquipment(self.model, profile, 40))

    def row(self, at_s, frequency_hz):
        return [self.model.power_kw]


class SolarSummary(UnitSummary):
    @classmethod
    def of(cls, name, run):
        return cls(name, run.columns, {})

    def add(self, elapsed_s, utc_s, before, row):
        self.power_kw = row[self._power_at]

    def figures(self):
        return {"last_kw": self.power_kw}


if __name__ == "__main__":
    main()
