"""Wraps a user's own control law, catching its errors and checking everything that it returns."""

import inspect
import math
import reprlib
import traceback
from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

import msgspec
from msgspec import Struct, structs

from gridring.core.errors import InputError, LawError, printable
from gridring.core.market_record import BasePointBlocks
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.own_law.base import OwnLaw
from gridring.markets.own_law.loader import LawCode, law_class

_REST_S = 5.0
"""How long to wait before calling a failed control law again, so that output does not flicker."""
_MAX_RATINGS = 100
"""An output this many times the unit's rating is rejected as a mistake, such as W for kW."""
_LONGEST_TEXT = 300
_OURS = __file__.rpartition("/")[0]


class _Remembered(Struct, frozen=True):
    law: str = ""
    """The name of the control law that saved the state in `own`, so that no other receives it."""
    own: dict[str, Any] = {}


class GuardedLaw(Law):
    def __init__(
        self, name: str, code: LawCode, unit: Unit, options: Mapping[str, Any], memory: Memory
    ) -> None:
        self.memory = memory
        self._name, self._code, self._unit = name, code, unit
        self._law: OwnLaw | None = None
        self._rests_until_s = -math.inf
        saved = msgspec.convert(memory, _Remembered)
        try:
            law = self._build(options)
            if saved.law == name:
                law.memory = deepcopy(saved.own)
            self._law, self._saved = law, vars(law).setdefault("memory", {})
        except (Exception, SystemExit) as error:
            self._fail(error)

    def decide(self, situation: Situation) -> float:
        law, ordered_kw = self._law, situation.ordered_kw
        if law is None or situation.now_s < self._rests_until_s:
            return ordered_kw or 0.0
        try:
            power_kw = self._checked_kw("returned", law.decide(structs.replace(situation)))
            self._take_over(law)
        except (Exception, SystemExit) as error:
            self._fail(error)
            self._rests_until_s = situation.now_s + _REST_S
            return ordered_kw or 0.0
        self.failure = None
        if ordered_kw is None or law.builds_on_orders:
            return power_kw
        self.reason, self.base_kw = "as ordered", 0.0
        return ordered_kw

    def _build(self, options: Mapping[str, Any]) -> OwnLaw:
        cls = law_class(self._name, self._code)
        try:
            inspect.signature(cls).bind(self._unit, **options)
        except TypeError as error:
            raise InputError(
                f"{self._code.place}.options: do not fit {cls.__name__}: {error}. It is built as "
                f"{cls.__name__}(unit, **options). Correct the options, or its __init__."
            ) from None
        return cls(self._unit, **deepcopy(options))

    def _take_over(self, law: OwnLaw) -> None:
        """Validate and copy the attributes that the controller reads from a user's control law."""
        self.reason = _text(law.reason) or f"by {self._name}"
        self.warning = _text(law.warning) or None
        self.is_failing = bool(law.is_failing)
        self.base_kw = self._checked_kw("has a base_kw of", law.base_kw)
        if law.announced != self.announced:
            self.announced = msgspec.convert(law.announced, BasePointBlocks)
        if law.memory is not self._saved:
            try:
                plain = msgspec.json.encode(_Remembered(self._name, law.memory))
                msgspec.json.decode(plain, type=_Remembered)
            except (TypeError, ValueError) as error:
                cure = "Keep to a dict of Python's own numbers, text and lists"
                raise self._law_error(f"has a memory that cannot be saved: {error}", cure) from None
            self._saved, self.memory = law.memory, msgspec.json.decode(plain)

    def _checked_kw(self, what: str, value: object) -> float:
        most_kw = _MAX_RATINGS * self._unit.power_kw
        if isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < most_kw:
            return float(value)
        cure = f"Give a number of kW, below {_MAX_RATINGS} times the unit's rating"
        raise self._law_error(f"{what} {reprlib.repr(value)}", cure)

    def _law_error(self, what: str, cure: str) -> InputError:
        return InputError(f"{self._code.place}.law: {self._name} {what}. {cure}.")

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, InputError):
            what = str(error).removesuffix(".")
        else:
            frames = traceback.extract_tb(error.__traceback__)
            theirs = [it for it in frames if not it.filename.startswith(_OURS)]
            where = f", at line {theirs[-1].lineno} of {theirs[-1].filename}" if theirs else ""
            said = _text(traceback.format_exception_only(error)[-1].strip())
            what = f"{self._name} raised {said}{where}"
        self.failure = LawError(what)
        self.failure.__cause__ = error
        self.reason, self.base_kw = "its law has failed", 0.0
        self.warning, self.is_failing = f"its law has failed: {what}", True


def _text(value: object) -> str:
    return printable(str(value)[:_LONGEST_TEXT]) if value else ""
