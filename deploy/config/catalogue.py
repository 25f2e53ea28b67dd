"""The short names that a fleet file may use, and the code that each name stands for.

The tables hold paths, not classes, so that a node imports only what it runs.
"""

import importlib
import importlib.util
import pkgutil
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from trigpoint.common.errors import InputError
from trigpoint.common.moved import current_path
from trigpoint.deploy.config.plugins import usable_jobs
from trigpoint.devices import drivers
from trigpoint.devices.drivers.spec import DriverSpec

T = TypeVar("T")

DEVICE_KINDS = {
    "base": "trigpoint.devices.actors.base:BaseActor",
    "scanner": "trigpoint.devices.actors.scanner:ScannerActor",
    "stage": "trigpoint.devices.actors.stage:StageActor",
    "station": "trigpoint.devices.actors.station:StationActor",
    "inclinometer": "trigpoint.devices.actors.inclinometer:InclinometerActor",
    "battery": "trigpoint.devices.actors.battery:BatteryActor",
    "range_finder": "trigpoint.devices.actors.range_finder:RangeFinderActor",
    "velocity_base": "trigpoint.devices.actors.velocity_base:VelocityBaseActor",
    "sonar_ring": "trigpoint.devices.actors.sonar:SonarRingActor",
}
SENSOR_KINDS = ("scanner", "station", "inclinometer", "battery", "range_finder", "sonar_ring")
"""They move nothing, so an emergency stop needs no answer from them."""


def _drivers_in_folders() -> dict[str, DriverSpec]:
    names = [each.name for each in pkgutil.iter_modules(drivers.__path__) if each.ispkg]
    folders = {name: importlib.import_module(f"{drivers.__name__}.{name}") for name in names}
    return {name: folder.DRIVER for name, folder in folders.items() if hasattr(folder, "DRIVER")}


INSTRUMENT_DRIVERS = _drivers_in_folders() | {
    "scanner_on_stage": DriverSpec("trigpoint.devices.drivers.swept_range_finder:SweptRangeFinder"),
}


class ShortNames(Mapping[str, T]):
    """Those that all jobs share, and each job's own. Jobs are loaded only until one has a name."""

    def __init__(self, shared: Mapping[str, T], attribute: str) -> None:
        self._shared, self._attribute = shared, attribute

    def _tables(self) -> Iterator[Mapping[str, T]]:
        yield self._shared
        yield from (getattr(job, self._attribute) for job in usable_jobs())

    def __getitem__(self, name: str) -> T:
        for table in () if is_class_path(name) else self._tables():
            if name in table:
                return table[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for table in self._tables() for name in table))

    def __len__(self) -> int:
        return sum(1 for _ in self)


KINDS = ShortNames(DEVICE_KINDS, "kinds")
DRIVERS = ShortNames(INSTRUMENT_DRIVERS, "drivers")

_CLASS_PATH = re.compile(r"(?P<source>[^\0\n]+\.py|[^\W\d]\w*(\.[^\W\d]\w*)*):[^\W\d]\w*")


def is_class_path(text: str) -> bool:
    return _CLASS_PATH.fullmatch(text) is not None


def source_file(code: str) -> Path | None:
    """The file that `file.py:Class` names, relative to the fleet file."""
    source = code.rpartition(":")[0]
    return Path(source.replace("\\", "/")) if source.endswith(".py") else None


def load_class(code: str, folder: Path) -> Any:
    """The class that `module:Class` or `file.py:Class` names. Files are relative to `folder`."""
    source, _, name = current_path(code).rpartition(":")
    file = source_file(code)
    try:
        module = _import_file(folder / file) if file else importlib.import_module(source)
    except (Exception, SystemExit) as error:  # A user's module may raise anything.
        raise InputError(
            f"{source} cannot be imported ({type(error).__name__}: {error}). "
            "Mend it, install it, or name its file as `file.py:Class`."
        ) from error
    if not isinstance(found := getattr(module, name, None), type):
        raise InputError(f"{source} has no class named {name}. Check the spelling.")
    return found


def _import_file(path: Path) -> ModuleType:
    path, name = path.resolve(), path.stem.replace(".", "_")
    # The module takes its file's name, unless that would hide another module.
    while (origin := _origin(name)) not in (None, path):
        name += "_"
    if origin and name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _origin(name: str) -> Path | None:
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or name).resolve()
    spec = importlib.util.find_spec(name)
    return Path(spec.origin or name).resolve() if spec else None
