"""A setting that a device should retain. It is written only when it differs, then read back."""

import math
from collections.abc import Awaitable, Callable

from gridring.devices.modbus.register_port import DeviceError, RefusedError, SilenceError

_TRIES = 3
_AGAIN_S, _ESSENTIAL_AGAIN_S = 600.0, 30.0
"""How long to wait before retrying an ordinary or essential setting that failed `_TRIES` times."""


class PersistentSetting:
    def __init__(self, name: str, *, is_essential: bool = False) -> None:
        """`is_essential` means that setpoints have no effect without this setting."""
        self.name = name
        self.is_essential = is_essential
        self.trouble: str | None = None
        """What is wrong with the setting, as a phrase to follow the words "the device"."""
        self.is_lost = False
        """Whether the latest write failed, or its value did not read back."""
        self._held: object = None
        self._is_unconfirmed = self._is_refused = False
        self._misses = 0
        self._tried_at_s = -math.inf

    @property
    def awaits_reading(self) -> bool:
        return self._is_unconfirmed or self._is_refused

    def see(self, shown: object) -> None:
        """Record the value read back from the device, or None if it cannot be read."""
        if self._is_unconfirmed and shown in (None, self._held):
            self._settle()
        elif self._is_unconfirmed:
            self._miss(f"acknowledges {self.name}, and does not keep it. Set it on the device")
        if shown is not None:
            self._held = shown
        self._is_unconfirmed = self._is_refused = False

    def forget(self) -> None:
        """Forget the setting's cached value, so that the next `keep` writes it again."""
        self._held = None

    async def keep(
        self, wanted: object, write: Callable[[], Awaitable[None]], now_s: float
    ) -> None:
        """Call `write` if the device's setting differs from `wanted`. A refused write is retried
        after every read-back, because it causes no flash wear."""
        if wanted == self._held:
            if not self._is_unconfirmed:
                self._settle()
            return
        again_s = _ESSENTIAL_AGAIN_S if self.is_essential else _AGAIN_S
        if self._is_refused or (self._misses >= _TRIES and now_s - self._tried_at_s < again_s):
            return
        self._tried_at_s = now_s
        try:
            await write()
        except RefusedError as error:
            self._is_refused = self.is_lost = True
            self.trouble = f"does not take {self.name}: it {str(error).split(' ', 2)[-1]}"
        except SilenceError:
            self._miss(f"gives no answer to a write of {self.name}. Set it on the device")
            raise
        else:
            self._held, self._is_unconfirmed = wanted, True
            self.trouble = self.trouble if self._misses >= _TRIES else None

    def insist(self, where: str) -> None:
        """Raise DeviceError if setpoints depend on this setting and the device rejects it."""
        if self.is_essential and self.trouble:
            raise DeviceError(f"{where} {self.trouble}")

    def _settle(self) -> None:
        self._misses, self.trouble, self.is_lost = 0, None, False

    def _miss(self, trouble: str) -> None:
        self._misses, self.is_lost = self._misses + 1, True
        if self._misses >= _TRIES:
            self.trouble = trouble
