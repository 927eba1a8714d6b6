"""Asks for a mill's name plate and sensors, and writes them as a configuration."""

import json
import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args

import typer
from pydantic import BaseModel, TypeAdapter, ValidationError

from drivetrain.description import Mill, Shaft
from drivetrain.description.mill import Starter
from drivetrain.description.source import Folder
from drivetrain.description.table import IDENTIFIER
from service.settings import Site

Answer = TypeVar("Answer")
# A mill's shell turns within these speeds, in rpm. Outside them, a number of teeth is probably wrong.
_USUAL_MILL_RPM = (7.0, 40.0)
# For a first estimate: a machined shaft of some 300 mm, and 90 % of shafts surviving.
_SHAFT_QUESTIONS = {
    "diameter_mm": ("Pinion shaft's diameter at the notch, in mm", None),
    "ultimate_strength_mpa": ("Its steel's tensile strength, in MPa", None),
    "notch_factor": ("Fatigue notch factor of its worst shoulder or keyway", None),
    "surface_factor": ("Surface factor", "0.7"),
    "size_factor": ("Size factor", "0.75"),
    "reliability_factor": ("Reliability factor", "0.897"),
}
_GAUGE_UNITS = {"pinion_torque": "kNm", "pinion_bending": "MPa"}


def ask_for_site() -> str:
    """The text of a configuration with one mill. Each answer is asked for again until it can be used."""
    site = {
        "name": _ask("Name of the site", lambda text: _checked(Site, "name", _text(text))),
        "timezone": _ask("Its time zone, such as Australia/Perth", _zone, "UTC"),
    }
    name = _ask("Name of the mill", lambda text: _checked(Mill, "name", _text(text)))
    key = _ask("Its short name, for topics and links", _key, re.sub(r"[^a-z0-9]", "", name.lower())[:40] or "mill1")
    mill = {"name": name} | _ask_name_plate()
    drives = "ab"[: int(_ask("Number of motors", lambda text: _one_of(text, ("1", "2")), "1"))]
    channels, shaft = _ask_sensors()
    tables = [_table("[site]", site), _table(f"[mills.{key}]", mill)]
    for drive in drives:
        tables += [_table(f"[mills.{key}.drives.{drive}.pinion_shaft]", shaft)] if shaft else []
        tables.append(_table(f"[mills.{key}.drives.{drive}.channels]", channels))
    for drive in drives if shaft else ():
        whose = f" for drive {drive}" * (len(drives) > 1)
        if path := _ask(f"Folder into which the logger writes{whose}, or none", _optional_text, "none"):
            every_s = _ask("Minutes from one file to the next", _minutes, "10")
            folder = {"kind": "folder", "path": path, "every_s": every_s} | ({"drive": drive} if whose else {})
            tables.append(_table(f"[[mills.{key}.sources]]", folder))
    return "\n".join(tables)


def _ask_name_plate() -> dict[str, Any]:
    starters = get_args(Starter)
    starter = _ask(f"Starter ({', '.join(starters)})", lambda text: _one_of(text, starters), "lrs")
    power_kw = _ask_number("Power of one motor, in kW", Mill, "motor_power_kw")
    while True:
        plate = {
            "starter": starter,
            "motor_power_kw": power_kw,
            "motor_speed_rpm": _ask_number("Its rated speed, in rpm", Mill, "motor_speed_rpm"),
            "reducer_teeth": _ask("Teeth of each stage of the reducer, such as 21/115 19/67, or none", _stages),
            "pinion_teeth": _ask_number("Teeth of the pinion", Mill, "pinion_teeth"),
            "girth_teeth": _ask_number("Teeth of the girth gear", Mill, "girth_teeth"),
        }
        mill = Mill.model_validate({"name": "new", "drives": {"a": {}}} | plate)
        mill_rpm = mill.pinion_speed_rpm / mill.girth_ratio
        print(f"The pinion then turns at {mill.pinion_speed_rpm:.1f} rpm, and the mill at {mill_rpm:.1f} rpm.")
        if _USUAL_MILL_RPM[0] <= mill_rpm <= _USUAL_MILL_RPM[1] or typer.confirm("That is unusual. Is it right?"):
            return plate


def _ask_sensors() -> tuple[dict[str, Any], dict[str, Any]]:
    """The channels of a drive, and its shaft if there are gauges on it."""
    channels: dict[str, Any] = {}
    if typer.confirm("Is the temperature measured at both ends of the pinion?", default=True):
        unit = _ask("In degC or degF", lambda text: _one_of(text, ("degC", "degF")), "degC")
        channels |= {"pinion_temp_de": {"unit": unit}, "pinion_temp_nde": {"unit": unit}}
    if typer.confirm("Is the motor's power measured?", default=True):
        channels["motor_power"] = {"unit": _ask("In kW or MW", lambda text: _one_of(text, ("kW", "MW")), "kW")}
    if not typer.confirm("Are there strain gauges on the pinion shaft?", default=False):
        return channels, {}
    in_volts = typer.confirm("Does the logger record them in volts, and not in kNm and MPa?", default=False)
    for name, unit in _GAUGE_UNITS.items():
        if typer.confirm(f"Is there one for {name.removeprefix('pinion_')}?", default=True):
            channels[name] = {"unit": "V" if in_volts else unit, "despike": True}
            if in_volts:
                question = f"The {unit} that one volt stands for (1 until `millward calibrate` has found it)"
                channels[name]["scale"] = _ask(question, _scale, "1")
    if typer.confirm("Does it record the pinion's speed, in rpm?", default=True):
        channels["pinion_speed"] = {"unit": "rpm"}
    return channels, {
        key: _ask_number(words, Shaft, key, default) for key, (words, default) in _SHAFT_QUESTIONS.items()
    }


def _ask(question: str, parse: Callable[[str], Answer], default: str | None = None) -> Answer:
    while True:
        try:
            return parse(typer.prompt(question, default).strip())
        except ValidationError as error:
            print(re.sub(r"^\w+ should (be|have) ", "Expected ", error.errors()[0]["msg"]) + ".")
        except ValueError as error:
            print(f"Expected {error}.")


def _ask_number(question: str, table: type[BaseModel], key: str, default: str | None = None) -> Any:
    return _ask(question, lambda text: _checked(table, key, _number(text)), default)


def _checked(table: type[BaseModel], key: str, value: Answer) -> Answer:
    """The value, if the configuration allows it for this key."""
    field = table.model_fields[key]
    allowed: Any = Annotated[field.annotation, field]
    TypeAdapter(allowed).validate_python(value)
    return value


def _number(text: str) -> float:
    # 4,500 may be four and a half, or a thousand times that.
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9})?|0,[0-9]{1,9}|[0-9]{1,9},[0-9]{1,2}", text):
        raise ValueError("a plain number, such as 4500 or 2.1")
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() else number


def _scale(text: str) -> float:
    if not (scale := _number(text)):
        raise ValueError("a number over 0")
    return scale


def _minutes(text: str) -> float:
    return _checked(Folder, "every_s", round(60 * _number(text)))


def _text(text: str) -> str:
    if not text.isprintable():
        raise ValueError("letters that can be printed")
    return text


def _optional_text(text: str) -> str | None:
    return None if text.lower() in ("", "none") else _checked(Folder, "path", _text(text.strip('"')))


def _zone(text: str) -> str:
    try:
        return Site(name="new", timezone=text).timezone
    except ValidationError:
        raise ValueError("a zone's name, such as Africa/Johannesburg or America/Santiago") from None


def _key(text: str) -> str:
    if not re.fullmatch(IDENTIFIER, text):
        raise ValueError("up to 40 letters, digits, _ and -")
    return text


def _one_of(text: str, words: tuple[str, ...]) -> str:
    if (found := next((word for word in words if word.lower() == text.lower()), None)) is None:
        raise ValueError(f"one of {', '.join(words)}")
    return found


def _stages(text: str) -> list[list[int]]:
    stage = r"([0-9]{1,4}) ?[/:] ?([0-9]{1,4})"
    if text.lower() != "none" and not re.fullmatch(rf"{stage}([,; ]+{stage})*", text):
        raise ValueError("the driving and the driven gear's teeth, such as 21/115, for each stage")
    return _checked(Mill, "reducer_teeth", [[int(one), int(other)] for one, other in re.findall(stage, text)])


def _table(heading: str, keys: dict[str, Any]) -> str:
    return "".join([f"{heading}\n", *(f"{key} = {toml_value(value)}\n" for key, value in keys.items())])


def toml_value(value: Any) -> str:
    """JSON's strings, numbers and arrays are TOML's too. A letter that cannot be printed is escaped."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(each)}" for key, each in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
