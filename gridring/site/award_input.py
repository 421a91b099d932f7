"""Reads market awards from the file that a topology names as its `awards` input."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from msgspec.structs import replace

from gridring.core.awards import Book
from gridring.data.series.options import InputFile, input_file_of
from gridring.markets.award_checks import LeastLoad
from gridring.site.topology.buses import least_load_kw
from gridring.site.topology.load import Config
from gridring.site.topology.sellers import sellers_of

if TYPE_CHECKING:
    from gridring.data.inputs.seller_awards import SellerAwards


class AwardInput:
    def __init__(self, config: Config) -> None:
        self.input_file: InputFile | None = None
        self.read: SellerAwards | None = None
        self._sellers = sellers_of(config.topology)
        self.least_load_kw: LeastLoad = lambda *_: least_load_kw(config.topology)
        if options := config.inputs.get("awards"):
            from gridring.data.inputs import (
                seller_awards as books,  # Imported late, to save memory on nodes with no awards.
            )

            self.input_file = input_file_of("awards", options)
            self.read = books.SellerAwards(self.input_file, config.stated_zone, self._sellers)

    def books(
        self, from_utc_s: float, socs_pct: Mapping[str, float] = {}, *, force: bool = False
    ) -> dict[str, Book]:
        """Return the checked market awards of each unit or portfolio, from `from_utc_s` on."""
        if not (self.input_file and self.read):
            return {}
        self.read.drop_past(from_utc_s)
        self.read.check(
            {name: (from_utc_s, it) for name, it in socs_pct.items()},
            {},
            self.least_load_kw,
            force=force,
        )
        issued_utc_s = self.input_file.path.stat().st_mtime
        return {
            name: tuple(replace(it, issued_utc_s=issued_utc_s) for it in book)
            for name, book in self.read.by_seller.items()
        }

    def in_force(
        self, from_utc_s: float, socs_pct: Mapping[str, float] = {}, *, force: bool = False
    ) -> dict[str, Book]:
        """Return the awards that apply to each unit or portfolio if no more are sent later."""
        found = {}
        for name, book in self.books(from_utc_s, socs_pct, force=force).items():
            service, unit = self._sellers[name].service, self._sellers[name].unit
            found[name] = service.in_force(service.with_awards(unit, (), book))
        return found
