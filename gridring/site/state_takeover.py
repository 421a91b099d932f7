"""Keeps a unit's saved state, such as a stop order, when its topology file or state folder moves.

Each node's state folder records the devices that the node controls. A starting node takes over the
state in any other folder on this computer that was used more recently for one of those devices.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from gridring.core.errors import InputError
from gridring.data.history.schema import FILE_NAME
from gridring.hosts import saved_state
from gridring.hosts.live.node.held_stops import kept_file
from gridring.hosts.live.node.lock import LOCK_FILE, is_claimed
from gridring.hosts.live.socket_authentication import held_id
from gridring.hosts.live.state_file import identity, write_state
from gridring.site.topology import state_folders
from gridring.site.topology.load import Config

_RECORD = "devices.json"
_RESTORED = "a restored or moved state folder, which may lack a later stop"
_HELD = "an operator, while its node was down"


class _Record(Struct, frozen=True):
    units: dict[str, str] = {}
    """The unit's name for each device address."""
    turn: int = 0
    """A sequence number. Of the state folders that list a device, the highest was used last."""


def take_over(config: Config, node: str, folder: Path, *, is_named: bool) -> list[str]:
    """Copy newer state for the node's devices into `folder`, and return notices for the operator.

    If the user chose the folder (`is_named`), only stop orders are copied.
    """
    units, own, told = _units(config, node), _read(folder), []
    heads = {unit: config.topology.head(unit) for unit in units.values()}
    others = [(_read(it), it) for it in _other_folders(config, folder)]
    rivals = [(record, it) for record, it in others if record.units.keys() & units.keys()]
    for record, other in rivals:
        if is_claimed(other):
            unit = units[min(record.units.keys() & units.keys())]
            raise InputError(
                f"{config.path}: units.{unit}: its device is driven by the running node whose "
                f"state is in {other}. Stop that node first."
            )
    try:
        is_restored = _is_copy(folder / _RECORD)
        for other, names in _latest(rivals, units, own.turn).items():
            if not is_named:
                told.append(_copy(other, folder, names))
            told += _carry_stops(other, folder, {old: heads[new] for old, new in names.items()})
        for head in heads.values():
            if is_restored or _is_copy(folder / f"{head}.json"):
                told += _stop(folder, head, _RESTORED)
        if not any(folder.glob("*.json")):
            # Match a folder that has no device record by its node and unit names.
            for other in (it for record, it in others if not record.turn and it.name == node):
                told += _carry_stops(other, folder, heads)
        for head in heads.values():
            if _holds_stop(folder, head):
                _stop(folder, head, _HELD)
        _write(folder, units, max(it.turn for it in (own, *(it for it, _ in rivals))) + 1)
    except OSError as error:
        if not any(record.turn > own.turn for record, _ in rivals) and not told:
            return told  # Run even on a full disk. The actors raise the alarm.
        raise InputError(
            f"{error.filename or folder}: cannot take over the site's state: {error.strerror}. "
            "Fix that, and start the node again."
        ) from None
    with suppress(OSError):  # A systemd service has no home, and is found without this link.
        (index := state_folders.of_user() / "nodes.links").mkdir(
            mode=0o700, parents=True, exist_ok=True
        )
        (index / state_folders.digest(folder)).symlink_to(folder)
    return told


def _latest(
    rivals: list[tuple[_Record, Path]], units: dict[str, str], own_turn: int
) -> dict[Path, dict[str, str]]:
    """Return the state folders last used for these devices, each with {old: new} unit names."""
    rivals = sorted(rivals, key=lambda it: (it[0].turn, not _is_copy(it[1] / _RECORD)))
    last = {at: it for it in rivals if it[0].turn > own_turn for at in it[0].units if at in units}
    found: dict[Path, dict[str, str]] = {}
    for at, (record, other) in sorted(last.items(), key=lambda it: it[1][0].turn):
        found.setdefault(other, {})[record.units[at]] = units[at]
    return found


def note_devices(config: Config, node: str, folder: Path) -> None:
    with suppress(OSError):
        if (own := _read(folder)).turn and own.units != (units := _units(config, node)):
            _write(folder, units, own.turn)


def _units(config: Config, node: str) -> dict[str, str]:
    found = {}
    for name, unit in config.topology.units.items():
        if unit.node == node and (device := config.devices.get(f"{name}.pcs")):
            found[f"{device.address}, unit {device.unit_id}"] = name
        elif unit.node == node:
            found[config.central_systems[config.topology.head(name)].address] = name
    return found


def _other_folders(config: Config, folder: Path) -> set[Path]:
    links = list(_listed(state_folders.of_user(), "nodes.links/*"))
    for link in links:
        with suppress(OSError):
            if not link.exists():
                link.unlink()
    found = [
        *links,
        *_listed(state_folders.SERVICES, "*/*"),
        *_listed(config.path.parent, "*.state/*"),
    ]
    return {it.resolve() for it in found if any(_listed(it, LOCK_FILE))} - {folder.resolve()}


def _listed(folder: Path, pattern: str) -> Iterator[Path]:
    with suppress(OSError):
        yield from folder.glob(pattern)


def _read(folder: Path) -> _Record:
    try:
        return msgspec.convert(saved_state.decode((folder / _RECORD).read_bytes()), _Record)
    except (OSError, ValueError):
        return _Record()


def _write(folder: Path, units: dict[str, str], turn: int) -> None:
    write_state(folder / _RECORD, msgspec.to_builtins(_Record(units, turn)))


def _is_copy(file: Path) -> bool:
    with suppress(OSError, ValueError):
        return saved_state.place_in(file.read_bytes()) not in ("", identity(file))
    return False


def _copy(source: Path, folder: Path, names: dict[str, str]) -> str:
    others = {*_read(source).units.values()} - names.keys()
    names = {source.name: folder.name} | names
    for file in (*source.glob("*.*.json"), *source.glob("*.*.sqlite")):
        owner, _, rest = file.name.partition(".")
        if owner in others or rest == "stops.json":
            continue
        _copy_file(file, target := folder / f"{names.get(owner, owner)}.{rest}")
        if file.suffix == ".json" and not _is_copy(file):
            with suppress(ValueError):  # The actor itself reports a damaged file.
                write_state(target, saved_state.decode(target.read_bytes()))
    text = f"took over the stops, orders, awards and caps in {source}, which drove its devices last"
    if not (source / FILE_NAME).exists():
        return text
    if (folder / FILE_NAME).exists():
        return f"{text}. The history of that time stays there: read it with --history"
    _copy_file(source / FILE_NAME, folder / FILE_NAME)
    return f"{text}, and a copy of the history there"


def _copy_file(source: Path, target: Path) -> None:
    for ending in ("-shm", "-wal"):
        Path(f"{target}{ending}").unlink(missing_ok=True)
    if Path(f"{source}-wal").exists():
        shutil.copyfile(f"{source}-wal", f"{target}-wal")
    Path(shutil.copyfile(source, f"{target}.new")).replace(target)


def _carry_stops(source: Path, folder: Path, heads: dict[str, str]) -> Iterator[str]:
    """Copy stop orders from `source` to `folder`, and yield notices for the operator. `heads` maps
    each unit's old name to the name of the actor that now controls it."""
    for old, head in heads.items():
        was = f"{old}.{head.partition('.')[2]}"
        by = _state(source, was).get("orders", {}).get("stopped_by")
        if by := by or (_HELD if _holds_stop(source, was) else None):
            _stop(folder, head, by)
            yield (
                f"{head.partition('.')[0]} comes up stopped: it was stopped by {by}, as {source} "
                "records. To start it, run gridring resume"
            )


def _holds_stop(folder: Path, head: str) -> bool:
    with suppress(ValueError):
        kept = _state(folder, kept_file(folder, folder.name).stem)
        stop = msgspec.convert(kept, dict[str, bytes]).get(head)
        spent = _state(folder, head).get("orders", {}).get("spent_stops", ())
        return bool(stop and held_id(stop) not in spent)
    return False


def _state(folder: Path, actor: str) -> saved_state.State:
    try:
        state = saved_state.decode((folder / f"{actor}.json").read_bytes())
        msgspec.convert(state.get("orders", {}), dict[str, object])
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, RecursionError):
        return {"orders": {"stopped_by": "a damaged state file"}}
    return state


def _stop(folder: Path, head: str, by: str) -> list[str]:
    state = _state(folder, head)
    orders = state.setdefault("orders", {})
    if orders.get("stopped_by") is not None:
        return []
    orders["stopped_by"] = by
    write_state(folder / f"{head}.json", state)
    return [f"{head.partition('.')[0]} comes up stopped by {by}. To start it, run gridring resume"]
