"""A SunSpec inverter of any models, laid out by pysunspec2, and what its registers make it do."""

import struct

from sunspec2.device import get_model_def

from tests.support.modbus import Strict

_NOT_THERE = {"int16": 0x8000, "sunssf": 0x8000, "int32": 0x8000_0000, "pad": 0x8000}
AC = {"W": 0, "W_SF": 1, "Hz": 5000, "Hz_SF": -2, "St": 4}
SETS = ("WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms", "WSet_SF")
VARS = (
    "VarSetEna",
    "VarSetMod",
    "VarSet",
    "VarSetRvrt",
    "VarSetEnaRvrt",
    "VarSetRvrtTms",
    "VarSet_SF",
)
STORAGE = dict.fromkeys(("OutWRte", "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", "ChaGriSet"), 0)
STORAGE |= {"WChaMax": 100, "WChaMax_SF": 3, "ChaState": 50, "ChaState_SF": 0, "InOutWRte_SF": -1}
CAP = {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 9}
NEW = {
    1: {},
    701: {"W": 0, "W_SF": 1, "Hz": 50_000, "Hz_SF": -3, "St": 1, "InvSt": 3, "ConnSt": 1},
    702: {"WMax": 10_000, "W_SF": 1},
    704: dict.fromkeys((*SETS, *VARS), 0),
    713: {"SoC": 50, "Pct_SF": 0},
    715: {"LocRemCtl": 0, "ControllerHb": 0},
}
OLD = {1: {}, 103: AC, 121: {"WMax": 100, "WMax_SF": 3}, 123: CAP, 124: STORAGE}
"""Each is of 100 kW."""


class Inverter(Strict):
    def __init__(self, models):
        super().__init__({})
        self.lay_out(models)

    def lay_out(self, models):
        """By their raw points. The rest are not implemented."""
        self.registers, self.places, self.at = {40_000: 0x5375, 40_001: 0x6E53}, {}, {}
        for number, values in models.items():
            self.at[number] = first = 40_000 + len(self.registers)
            for point in get_model_def(number)["group"]["points"]:
                address, size, kind = 40_000 + len(self.registers), point["size"], point["type"]
                self.places[number, point["name"]] = address, size, kind.startswith(("int", "suns"))
                absent = 0 if kind == "string" else _NOT_THERE.get(kind, -1)
                self[number, point["name"]] = values.get(point["name"], absent)
            self[number, "ID"], self[number, "L"] = number, 40_000 + len(self.registers) - first - 2
        self.end = 40_000 + len(self.registers)
        self.registers |= {self.end: 0xFFFF, self.end + 1: 0}

    def __setitem__(self, point, value):
        address, size, _ = self.places[point]
        data = (value % (1 << 16 * size)).to_bytes(2 * size, "big")
        self.registers.update(enumerate(struct.unpack(f">{size}H", data), address))

    def __getitem__(self, point):
        address, size, is_signed = self.places[point]
        words = [self.registers[address + at] & 0xFFFF for at in range(size)]
        return int.from_bytes(struct.pack(f">{size}H", *words), "big", signed=is_signed)

    def is_write_of(self, request, point):
        function, address, count = struct.unpack(">BHH", request[:5])
        return function == 16 and address <= self.places[point][0] < address + count

    def writes_of(self, point):
        return [it for it in self.writes if it[0] == self.places[point][0]]

    @property
    def output_kw(self):
        if 704 in self.at:
            return self[704, "WSet"] / 1000 if self[704, "WSetEna"] == 1 else 0.0
        return self[124, "OutWRte"] / 10 if self[124, "StorCtl_Mod"] == 3 else 0.0
