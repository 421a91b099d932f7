"""A charger's reported faults, and the limits that a backend's profiles come to."""

import math
from types import SimpleNamespace

import pytest

from gridring.devices.ocpp.backend_limits import BackendLimits, BackendProfile
from gridring.devices.ocpp.local_responses import ChargerFaults

FAULT = "reports a fault"
TX, DEFAULT, MAXIMUM = "TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"


def event(variable, value, evse=None, **codes):
    component = {"name": "Connector"} | ({"evse": {"id": evse, "connectorId": 1}} if evse else {})
    data = {"component": component, "variable": {"name": variable}, "actualValue": value}
    return "NotifyEvent", {"eventData": [data | codes]}


@pytest.mark.parametrize(
    ("calls", "first", "second"),
    [
        ([event("AvailabilityState", "Faulted", 1)], FAULT, None),
        ([event("AvailabilityState", "Faulted")], FAULT, FAULT),
        ([event("AvailabilityState", "Faulted"), ("BootNotification", {})], None, None),
        ([event("AvailabilityState", "Faulted", 2), ("BootNotification", {})], None, FAULT),
        ([event("AvailabilityState", it, 1) for it in ("Faulted", "Available")], None, None),
        ([event("Problem", "true", 1, techCode="E7")], None, None),
        (
            [event("AvailabilityState", "Faulted", 1), event("Problem", "true", 1, techCode="E7")],
            f"{FAULT} (E7)",
            None,
        ),
    ],
)
def test_the_events_of_ocpp_2_raise_and_clear_each_connectors_fault(calls, first, second):
    faults = ChargerFaults()
    for call in calls:
        faults.hear(*call)
    assert (faults.on(1), faults.on(2)) == (first, second)


@pytest.mark.parametrize(
    ("profiles", "limit_kw"),
    [
        ([], math.inf),
        ([(1, 1, DEFAULT, 0, 4), (1, 2, DEFAULT, 0, 7)], math.inf),  # The same id replaces it.
        ([(1, 1, DEFAULT, 0, 4), (2, 1, DEFAULT, 0, 7)], 7),  # So does the same level.
        ([(1, 1, DEFAULT, 3, 9), (2, 1, DEFAULT, 0, 4)], 9),  # The higher level wins.
        ([(1, 1, DEFAULT, 3, 4), (2, 1, TX, 0, 9)], 9),
        ([(1, 0, MAXIMUM, 0, 6), (2, 1, TX, 0, 9)], 6),
        ([(1, 1, DEFAULT, 0, 5), (2, 2, DEFAULT, 0, 3)], 5),
    ],
)
def test_a_backends_profiles_combine_as_ocpp_says(profiles, limit_kw):
    limits = BackendLimits()
    for *place, power_kw in profiles:
        limits.add(BackendProfile(*place, ((0, power_kw),)))
    assert limits.limit_kw(1, SimpleNamespace(session="s", began_utc_s=100), 200) == limit_kw
