"""The console's routes, as `docs/console.md` lists them."""

import asyncio
import logging
import math
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from aiohttp import web
from msgspec import Struct

from actors.console.access_control import AccessControl, Handler
from actors.console.daily_scores import RECENT_S
from actors.console.day_schedule import timeline
from actors.console.metrics import exposition
from actors.console.power_flows import flows
from actors.console.settings import GRID, ConsoleSettings
from actors.console.site_snapshot import SiteSnapshot
from gridring.core.actor import Host
from gridring.core.errors import InputError, suggest
from gridring.core.messages.orders import DemoCommand
from gridring.core.tariff import spot_book
from gridring.data.history.export import FORMS, export
from gridring.data.history.reader import History, opened
from gridring.data.history.time_spans import instant, span
from gridring.data.inputs.spot_prices import spot_steps
from gridring.data.series.options import InputFile, ReadOptions
from gridring.hosts.access.site_directory import DEMO, OrderOutcome
from gridring.hosts.live.client.health import meters_of
from gridring.hosts.live.client.send_awards import hand_over, hand_over_prices
from gridring.hosts.live.client.send_orders import NO_START, OrderRequest, carry_out
from gridring.markets.bill import ACCOUNTS, CAUSES
from gridring.markets.catalogue import PRODUCT_NAMES

_STATIC = Path(__file__).parent / "static"
_LARGEST_BODY = 16_384
_LARGEST_FILE = 4 << 20
_WAIT_S = 3.0
_LISTED_EVENTS = 200
_SHOWN = (
    *("timezone", "units", "connections", "outside", "currency"),
    *("links", "ring", "is_demo", "mishaps", "step_hz"),
)
"""The settings that are sent to the browser. The rest are secret or of no use to it."""
_HEADERS = {
    # Plotly needs inline styles. Only the console's own scripts may run.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}

Body = TypeVar("Body")

# Keep malformed HTTP requests out of the log. They still get their 400.
logging.getLogger("aiohttp.server").addFilter(
    lambda record: (
        not record.exc_info or not type(record.exc_info[1]).__module__.startswith("aiohttp")
    )
)


class _Login(Struct):
    name: str
    password: str


class _Seen(Struct):
    id: str


_Give = Callable[[InputFile, str, bool], OrderOutcome]


class _File(Struct, forbid_unknown_fields=True):
    csv: str = ""
    file: bytes = b""
    """A file of awards or prices in base64, in any format that `gridring schedule` accepts."""
    force: bool = False


class _Order(OrderRequest, frozen=True, kw_only=True):
    start: str = ""
    """The start time as an operator types it, as an alternative to `start_utc_s`."""


def application(host: Host, settings: ConsoleSettings, watch: SiteSnapshot) -> web.Application:
    access_control = AccessControl(settings, lambda text: host.log("warning", text))
    api = _Api(host, settings, watch, access_control)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await access_control.guard(request, handler)
        except web.HTTPError as error:
            return _json({"error": error.text}, error.status)
        except (InputError, ConnectionError) as error:
            return _json({"error": str(error)}, 400)

    async def harden(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guarded], client_max_size=_LARGEST_BODY)
    app.on_response_prepare.append(harden)
    files = {f"/static/{file.name}": file for file in _STATIC.iterdir()}
    files |= {"/": _STATIC / "index.html", "/static/plotly.js": Path(settings.plotly_file)}
    for route, file in files.items():
        app.router.add_get(route, _sender(file))
    for read in (
        api.site,
        api.state,
        api.recent,
        api.timeline,
        api.autopilot,
        api.history,
        api.events,
        api.export,
    ):
        app.router.add_get(f"/api/{read.__name__}", read)
    for act in (api.login, api.logout, api.orders, api.awards, api.prices, api.acknowledge):
        app.router.add_post(f"/api/{act.__name__}", act)
    if settings.is_demo:
        app.router.add_post("/api/demo", api.demo)
    app.router.add_get("/healthz", api.healthz)
    app.router.add_get("/readyz", api.readyz)
    app.router.add_get("/metrics", api.metrics)
    return app


class _Api:
    def __init__(
        self,
        host: Host,
        settings: ConsoleSettings,
        watch: SiteSnapshot,
        access_control: AccessControl,
    ) -> None:
        self._host = host
        self._settings = settings
        self._watch = watch
        self._access_control = access_control
        self._zone = ZoneInfo(settings.timezone)

    async def healthz(self, _: web.Request) -> web.Response:
        is_whole = all(actor["up"] for actor in (await self._watch.state())["actors"])
        return _json({"ok": is_whole}, 200 if is_whole else 503)

    async def readyz(self, _: web.Request) -> web.Response:
        is_ready = not (await self._watch.state())["unready"]
        return _json({"ok": is_ready}, 200 if is_ready else 503)

    async def metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=exposition(await self._watch.state()), headers=headers)

    async def site(self, _: web.Request) -> web.Response:
        settings = self._settings
        awards = {
            name: {
                "kind": it.service.kind,
                "title": it.service.title or it.service.kind,
                "archive": it.service.market.archive_form,
                "members": it.members,
                "windows": it.service.windows(),
                "products": it.service.products,
            }
            for name, it in settings.awards.items()
        }
        known = settings.directory
        directory = {"name": known.site, "heads": known.heads, "areas": list(known.points)}
        facts = {key: getattr(settings, key) for key in _SHOWN}
        return _json(
            facts
            | directory
            | {
                "awards": awards,
                "product_names": PRODUCT_NAMES,
                "has_autopilot": any(it.kind == "autopilot" for it in known.actors.values()),
                "has_tariff": bool(settings.billing),
                "bill_names": {"accounts": ACCOUNTS, "causes": CAUSES},
            }
        )

    async def state(self, request: web.Request) -> web.Response:
        return _json(
            await self._watch.state() | {"operator": await self._access_control.operator(request)}
        )

    async def recent(self, request: web.Request) -> web.Response:
        settings, utc_s = self._settings, self._host.utc_s
        from_s = math.ceil(max(self._span(request)[0], utc_s - RECENT_S))
        owners = [*settings.units, *(it for name in settings.connections for it in meters_of(name))]

        def seconds(history: History) -> list[dict[str, Any]]:
            span_s = history.extent_s(owners, from_s, utc_s + 1) or (0, 0)
            found = ((at_s, flows(settings, it)) for at_s, it in history.seconds(owners, *span_s))
            return [
                {"utc_s": at_s, **it["connections"][GRID], "kinds_kw": it["kinds_kw"]}
                for at_s, it in found
            ]

        duties = {
            name: [it for it in own if it[0] >= from_s]
            for name, own in self._watch.daily_scores.duties.items()
        }
        return _json({"seconds": await self._read(seconds), "awards": duties})

    async def autopilot(self, _: web.Request) -> web.Response:
        await self._watch.state()
        return _json(msgspec.Raw(self._watch.outlook))

    async def timeline(self, _: web.Request) -> web.Response:
        state = await self._watch.state()
        return _json(
            await self._read(lambda it: timeline(self._settings, it, state, state["utc_s"]))
        )

    async def history(self, request: web.Request) -> web.Response:
        unit, span_s = self._unit(request.query.get("unit", "")), self._span(request)

        def chart(history: History) -> dict[str, Any]:
            return history.chart(unit, *history.extent_s([unit], *span_s) or (0, 0))

        return _json(await self._read(chart))

    async def events(self, request: web.Request) -> web.Response:
        span_s = self._span(request)
        events = await self._read(lambda history: history.latest_events(*span_s, _LISTED_EVENTS))
        return _json([msgspec.structs.asdict(event) for event in events])

    async def export(self, request: web.Request) -> web.StreamResponse:
        query, span_s, settings = request.query, self._span(request), self._settings
        form: Any = query.get("form", "seconds")
        if form not in FORMS:
            raise InputError(f'form: "{form}" is unknown. {suggest(form, FORMS)}')
        response = web.StreamResponse()
        response.content_type, response.charset = "text/csv", "utf-8"
        response.headers["Content-Disposition"] = f'attachment; filename="{form}.csv"'
        with opened(Path(settings.history_file)) as history:
            pieces = export(
                history,
                form,
                query.get("unit") or None,
                span_s,
                self._zone,
                settings.awards,
                settings.billing,
            )
            await response.prepare(request)
            with suppress(ConnectionError):
                try:
                    while piece := await asyncio.to_thread(next, pieces, ""):
                        await response.write(piece.encode())
                except sqlite3.Error:  # A truncated download must not look complete.
                    assert request.transport
                    request.transport.abort()
        return response

    async def login(self, request: web.Request) -> web.Response:
        login = await _body(request, _Login)
        return await self._access_control.log_in(request, login.name, login.password)

    async def logout(self, request: web.Request) -> web.Response:
        self._access_control.log_out(request)
        return _json({})

    async def orders(self, request: web.Request) -> web.Response:
        order, by = await _body(request, _Order), await self._access_control.operator(request)
        assert by
        if order.unit is not None:
            self._unit(order.unit)
        if order.start and order.kind != "dispatch":
            raise InputError(f"start: {NO_START.format(order.kind)}.")
        if order.start:
            order = msgspec.structs.replace(
                order, start_utc_s=instant("start", order.start, self._zone)
            )
        outcome = await asyncio.to_thread(carry_out, self._settings.directory, order, by, _WAIT_S)
        if silent := [unit for unit, why in outcome.refusals.items() if why]:
            text = f"{order.kind} from {by} was not accepted by {', '.join(silent)}"
            self._host.log("warning", text, "order", by)
        for unit, why in outcome.stopping.unsafe.items() if outcome.stopping else ():
            self._host.log("warning", f"{unit} is not safe after {by}'s stop: {why}", "order", by)
        for unit, why in outcome.faulted.items():
            self._host.log(
                "warning", f"{unit} still has a fault after {by}'s reset: {why}", "order", by
            )
        return _json(outcome.figures(), 200 if outcome.succeeded else 409)

    async def awards(self, request: web.Request) -> web.Response:
        return await self._take_file(request, "awards", self._give_awards)

    async def prices(self, request: web.Request) -> web.Response:
        return await self._take_file(request, "prices", self._give_prices)

    async def _take_file(self, request: web.Request, name: str, give: _Give) -> web.Response:
        by = await self._access_control.operator(request)
        given = await _body(request.clone(client_max_size=_LARGEST_FILE), _File)
        assert by

        def hand_on() -> dict[str, object]:
            with tempfile.TemporaryDirectory() as folder:
                input_file = InputFile(Path(folder, name), ReadOptions(), _by_command)
                input_file.path.write_bytes(given.file or given.csv.encode("utf-8", "replace"))
                try:
                    outcome = give(input_file, by, given.force)
                except InputError as error:
                    problems = (it.replace(f"{folder}/", "") for it in error.problems)
                    raise InputError(*problems) from None
            return outcome.figures() | {"warnings": input_file.notes}

        figures = await asyncio.to_thread(hand_on)
        return _json(figures, 409 if figures["failed"] else 200)

    def _give_awards(self, input_file: InputFile, by: str, force: bool) -> OrderOutcome:
        settings = self._settings
        zone = self._zone if settings.states_zone else None
        return hand_over(
            input_file,
            zone,
            settings.awards,
            settings.directory,
            by,
            _WAIT_S,
            least_load_kw=settings.least_load_kw,
            force=force,
        )

    def _give_prices(self, input_file: InputFile, by: str, _: bool) -> OrderOutcome:
        settings, directory = self._settings, self._settings.directory
        if not (settings.billing and settings.billing.has_spot):
            raise input_file.error("the site's tariff has no use for spot prices.")
        zone = self._zone if settings.states_zone else None
        book = spot_book(spot_steps(input_file, zone, settings.currency))
        meters = [name for it in meters_of(GRID) if (name := f"{it}.meter") in directory.actors]
        return hand_over_prices(input_file, book, meters, self._zone, directory, by, _WAIT_S)

    async def acknowledge(self, request: web.Request) -> web.Response:
        seen, by = await _body(request, _Seen), await self._access_control.operator(request)
        if not self._watch.alarms.acknowledge(seen.id, by or ""):
            raise web.HTTPNotFound(text="That alarm has already cleared.")
        return _json({})

    async def demo(self, request: web.Request) -> web.Response:
        self._host.send(DEMO, await _body(request, DemoCommand))
        return _json({})

    def _unit(self, name: str) -> str:
        if name not in self._settings.units:
            raise InputError(f'unit: "{name}" is unknown. {suggest(name, self._settings.units)}')
        return name

    def _span(self, request: web.Request) -> tuple[float, float]:
        return span(request.query.get("from"), request.query.get("to"), self._zone, flag="")

    async def _read(self, take: Callable[[History], Body]) -> Body:
        def read() -> Body:
            with opened(Path(self._settings.history_file)) as history:
                return take(history)

        try:
            return await asyncio.to_thread(read)
        except InputError:
            raise web.HTTPServiceUnavailable(text="The history cannot be read just now.") from None


def _by_command(option: str, value: str) -> str:
    return f"gridring schedule --{option.replace('_', '-')} {value}"


def _sender(file: Path) -> Handler:
    async def send(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(file)

    return send


def _json(body: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body), status=status, content_type="application/json"
    )


async def _body(request: web.Request, kind: type[Body]) -> Body:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The request is not understood: {error}.") from None
