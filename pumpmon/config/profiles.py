"""Device profiles: the shipped ones, and the user's own."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pumpmon.config.devices import Profile
from pumpmon.config.fields import device_of
from pumpmon.config.problems import Problems, read_toml
from pumpmon.errors import InputError, suggest
from pumpmon.shipped import PROFILES

# Giving one of these in an override drops the profile's keys that it would contradict.
_REPLACES = {
    "register": ("address", "table"),
    "address": ("register",),
    "parts": ("address", "register", "type", "bit"),
    "raw": ("scale", "offset"),
    "scale": ("raw", "range"),
}


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.toml"))


def profile_path(name: str, folder: Path) -> Path:
    return PROFILES / f"{name.lower()}.toml" if name.lower() in shipped_profiles() else folder / name


def read_profile(name: str, folder: Path) -> tuple[Profile, dict[str, Any]]:
    """Return a profile both as a model and as it was written. `name` is a shipped name, or a path from `folder`."""
    path = profile_path(name, folder)
    if not path.is_file():
        if "/" in name or name.endswith(".toml"):
            raise InputError(f"{path} does not exist")
        hint = suggest(name, shipped_profiles()) or "; `pumpmon profiles` lists them"
        raise InputError(f'"{name}" is not a shipped profile{hint}')
    table = read_toml(path)
    problems = Problems(path)
    profile = problems.validate(Profile, table, "")
    problems.raise_any()
    assert profile is not None
    return profile, table


def override(point: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return a profile's point with the user's keys laid over it."""
    if point.get("parts") and "parts" not in changes:
        point = _with_parts_overridden(point, changes)
    dropped = {old for new in changes for old in _REPLACES.get(new, ())}
    return {key: value for key, value in point.items() if key not in dropped} | changes


def _with_parts_overridden(point: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Carry the user's keys into a profile's point that has `parts`.

    An `order` holds for every part, and `invalid` for the first. A new address, register or type leaves only the first
    part, as a plain point.
    """
    first, *others = (
        {key: value for key, value in part.items() if key != "order" or key not in changes} for part in point["parts"]
    )
    if "invalid" in changes:
        first["invalid"] = changes["invalid"]
    if not changes.keys() & {"address", "register", "type"}:
        return point | {"parts": [first, *others]}
    alone = {key: value for key, value in point.items() if key != "parts"} | first
    return alone | {"scale": point.get("scale", 1) * first.get("scale", 1)}


def electrical_inputs(device: str, points: Collection[str]) -> dict[str, Any]:
    """Return the pump keys that `power_meter` stands for, given the names of the device's points."""
    inputs: dict[str, Any] = {
        key: f"{device}.{key}" for key in ("power", "energy", "volts", "amps", "power_factor") if key in points
    }
    # Legs are preferred for volts, because they also give the unbalance.
    for key, legs in (("volts", ("ab", "bc", "ca")), ("amps", ("a", "b", "c"))):
        if all(f"{key}_{leg}" in points for leg in legs) and (key == "volts" or key not in inputs):
            inputs[key] = [f"{device}.{key}_{leg}" for leg in legs]
    return inputs


def drive_inputs(device: str, points: Collection[str], power_at: str | None, pump: Mapping[str, Any]) -> dict[str, Any]:
    """Return the pump keys that `drive` stands for. A source of power that the pump names itself comes first."""
    inputs: dict[str, Any] = {"running": f"{device}.running"} if "running" in points else {}
    # The output frequency is preferred, but a curve that is rated only in rpm needs the speed in rpm.
    in_rpm = "rpm" in str(pump.get("rated_speed", "")).lower() and "rated_frequency" not in pump
    for name in ("speed", "frequency") if in_rpm else ("frequency", "speed"):
        if name in points:
            inputs["speed"] = f"{device}.{name}"
            break
    if any(device_of(str(pump[key])) != device for key in ("power", "amps") if key in pump):
        return inputs
    counts_elsewhere = "kyz" in pump or device_of(str(pump.get("energy", f"{device}."))) != device
    wanted = ("power",) if counts_elsewhere else ("power", "energy")
    own = {key: f"{device}.{key}" for key in wanted if key in points}
    inputs |= own
    if own and power_at:
        inputs["power_at"] = power_at
    return inputs
