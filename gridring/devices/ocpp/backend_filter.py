"""Intercepts the billing backend's calls to a charger that would undo Gridring's control.

Each charging profile from the backend is recorded, so that Gridring stays within its limit. It is
also forwarded to the charger, unless it would replace or outrank one of Gridring's profiles.
"""

from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from gridring.devices.ocpp import backend_limits, outgoing_calls
from gridring.devices.ocpp.calls import MALFORMED, Payload, is_accepted
from gridring.devices.ocpp.driver import ChargerDriver
from gridring.devices.ocpp.outgoing_calls import COMMAND, DEFAULT


class BackendFilter:
    def __init__(self, driver: ChargerDriver, utc: Callable[[], float]) -> None:
        self._driver = driver
        self._utc = utc

    def before(self, action: str, payload: Payload) -> Payload | None:
        """Return a local answer to a backend call that must not reach the charger, else None."""
        if action == "SetChargingProfile":
            if not (profile := self._read(payload)):
                return {"status": "Rejected"}
            if self._would_outrank(profile):
                self._add(profile)
                return {"status": "Accepted"}
        with suppress(*MALFORMED):
            return self._refusal_of_a_password(action, payload)
        return None

    def after(self, action: str, payload: Payload, answer: Payload) -> Payload:
        """Record any charging profile that a forwarded call changed. Return the answer to relay."""
        steering = self._driver.steering
        if action == "SetChargingProfile" and is_accepted(answer):
            if profile := self._read(payload):
                self._add(profile)
        elif action == "ClearChargingProfile":
            with suppress(*MALFORMED):
                if steering.ceilings.clear(payload):
                    answer = {"status": "Accepted"}
            steering.give_again(COMMAND, DEFAULT)  # Our profiles may have been cleared too.
            self._changed()
        elif action in ("RemoteStartTransaction", "RequestStartTransaction") and is_accepted(
            answer
        ):
            number = payload.get("evseId", payload.get("connectorId", 1))
            if "chargingProfile" in payload and (
                profile := self._read(payload | {"evseId": number})
            ):
                self._add(profile)
        return answer

    def _read(self, payload: Payload) -> backend_limits.BackendProfile | None:
        points, connectors = self._driver.steering.points, self._driver.talk.connectors
        with suppress(*MALFORMED):
            number = payload.get("evseId", payload.get("connectorId")) or 1
            profile = backend_limits.theirs(payload, points[number], self._utc())
            if profile.purpose != COMMAND:
                return profile
            is_for_the_next = "idTag" in payload or "idToken" in payload
            session = connectors[profile.connector].session
            return replace(profile, session=session) if session or is_for_the_next else None
        return None

    def _would_outrank(self, profile: backend_limits.BackendProfile) -> bool:
        """Whether the backend's charging profile would replace or outrank one of Gridring's. Any
        TxProfile outranks Gridring's TxDefaultProfile, which may be enforcing the site's limit."""
        steering = self._driver.steering
        ours = [(number, it) for number in steering.points for it in (COMMAND, DEFAULT)]
        if profile.id in (outgoing_calls.profile_id(*it, steering.able) for it in ours):
            return True
        if profile.purpose not in (COMMAND, DEFAULT):
            return False
        is_shared = any(it.ordinary_kw < it.rating_kw for it in steering.points.values())
        is_as_high = profile.level >= outgoing_calls.stack_level(profile.purpose, steering.able)
        return is_as_high or (profile.purpose == COMMAND and is_shared)

    def _add(self, profile: backend_limits.BackendProfile) -> None:
        self._driver.steering.ceilings.add(profile)
        self._changed()

    def _changed(self) -> None:
        self._driver.on_change()
        self._driver.on_work()

    def _refusal_of_a_password(self, action: str, payload: Payload) -> Payload | None:
        """Return a rejection if the call changes the password, which would lock the charger out."""
        if action == "ChangeConfiguration" and payload["key"].lower() == "authorizationkey":
            answer: Payload = {"status": "Rejected"}
        elif action == "SetVariables" and any(
            it["variable"]["name"].lower() == "basicauthpassword"
            for it in payload["setVariableData"]
        ):
            results = [
                {
                    "attributeStatus": "Rejected",
                    "component": it["component"],
                    "variable": it["variable"],
                }
                for it in payload["setVariableData"]
            ]
            answer = {"setVariableResult": results}
        else:
            return None
        self._driver.note("keeps its password: the backend's request to change it was refused")
        return answer
