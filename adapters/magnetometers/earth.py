"""Reads earth models: the USGS's 1-D text files, and measured transfer functions in EMTF XML."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from adapters.limits import CONFIG_BYTES
from adapters.text import read_text
from optimizer.errors import DataError, FieldError, FormatError
from optimizer.model.arrays import Complexes, Floats
from optimizer.physics.earth import QUEBEC, EarthFilter, Layers

SHIPPED = "quebec"

_SIEMENS_PER_M = (1e-7, 100.0)  # drier than any rock, and saltier than any sea
_THICKNESS_M = (0.1, 6.4e6)
_NO_DATA = 1e30  # EDI files, from which many were converted, write 1e32
_FEWEST_PERIODS = 6
_STORM_PERIODS_SECONDS = (100.0, 1000.0)  # a transfer function must span at least these
_FITTED_PERIODS_SECONDS = (1.0, 200_000.0)
_NOTABLE_MISFIT, _WORST_MISFIT = 0.1, 0.5
_ELEMENTS = ("zxx", "zxy", "zyx", "zyy")


@dataclass(frozen=True, eq=False)
class EarthModel:
    name: str
    filter: EarthFilter
    notes: tuple[str, ...] = ()


def read_earth(model: Path | str) -> EarthModel:
    """A file of either kind, or the name of the model that ships."""
    if str(model).lower() == SHIPPED:
        return EarthModel(SHIPPED, EarthFilter.of_layers(QUEBEC))
    path, source = Path(model), str(model)
    if not path.exists():
        raise DataError(f"there is no such earth model; give a 1-D or EMTF file, or {SHIPPED!r}", file=source)
    text, notes = read_text(path, limit_bytes=CONFIG_BYTES).rstrip(), list[str]()
    if text.lstrip().startswith("<"):
        earth = EarthFilter.of_tensor(*parse_emtf(text, source, notes))
    else:
        earth = EarthFilter.of_layers(parse_layers(text, source, notes))
    if earth.misfit > _WORST_MISFIT:
        cause = f"no causal earth has this impedance; the best fit is {earth.misfit:.0%} off"
        raise FieldError(cause, file=source)
    if earth.misfit > _NOTABLE_MISFIT:
        notes.append(f"the causal filter follows this impedance only to {earth.misfit:.0%} rms")
    return EarthModel(path.name, earth, tuple(notes))


def parse_layers(text: str, source: str, notes: list[str]) -> Layers:
    """A count, each layer's conductivity and thickness, then the half-space's conductivity."""
    entries = []
    for line, content in enumerate(text.split("\n"), start=1):
        words = content.split()
        if not words or words[0].startswith(("*", "#")):
            continue
        try:
            entries.append((line, float(words[0].lower().replace("d", "e")), content.lower()))
        except ValueError:
            cause = f"{words[0][:40]!r} is not a number with a decimal point; a comment starts with *"
            raise FieldError(cause, file=source, line=line) from None
    if not entries:
        raise FormatError("holds no earth model", file=source)
    (_, count, _), *values = entries
    if not (count >= 0 and count.is_integer()):
        raise FieldError("the first number must be the count of layers", file=source, line=entries[0][0])
    for place, (line, value, label) in enumerate(values):
        what, unit, (least, most), misfit = (
            ("thickness", "m", _THICKNESS_M, r"\bkm\b|conductivity")
            if place % 2
            else ("conductivity", "S/m", _SIEMENS_PER_M, r"resistivity|ohm|thickness|\bms/m")
        )
        if not least <= value <= most or re.search(misfit, label):
            cause = f"expected a {what} in {unit}, from {least:g} to {most:g}, not {label.strip()[:60]!r}"
            raise FieldError(cause, file=source, line=line, field=what)
    layers = len(values) // 2
    if len(values) % 2 == 0 or layers < count:
        need = f"{max(count, layers):g} layers and the half-space need {2 * max(count, layers) + 1:g}"
        raise FormatError(f"ends after {len(values)} numbers, but {need}", file=source)
    if layers > count:
        notes.append(f"the file says {count:g} layers and has {layers}; all are used")
    numbers = tuple(value for _, value, _ in values)
    return Layers(numbers[0::2], numbers[1::2])


def parse_emtf(text: str, source: str, notes: list[str]) -> tuple[Floats, Complexes]:
    """Periods, and Z on geographic axes with time as exp(+iwt)."""
    root = _document(text, source)
    found = {}
    for period in root.iterfind("data/period"):
        seconds = _numbers(period.get("value"), 1, "a Period's value", source)[0]
        place = f"period {seconds:g} s"
        if seconds <= 0 or not period.get("units", "s").lower().startswith("s"):
            raise FieldError(f"{place}: a period must be a positive number of seconds", file=source)
        if (tensor := period.find("z")) is None:
            continue
        if re.sub(r"[\[\]() ]", "", unit := tensor.get("units", "mV/km/nT")).lower() != "mv/km/nt":
            raise FieldError(f"{place}: Z is in {unit[:40]!r}, not [mV/km]/[nT]", file=source, field="Z")
        cells = {_element(value): value.text for value in tensor}
        pairs = [_numbers(cells.get(name), 2, f"{place}: {name.title()}", source) for name in _ELEMENTS]
        z = np.array([complex(*pair) for pair in pairs])
        sound = (np.abs(z) < _NO_DATA).all() and z[:2].any() and z[2:].any()
        if sound and _FITTED_PERIODS_SECONDS[0] <= seconds <= _FITTED_PERIODS_SECONDS[1]:
            found[seconds] = z.reshape(2, 2)
        elif not sound:
            notes.append(f"period {seconds:g} s has no data, and is left out")
    shortest, longest = _STORM_PERIODS_SECONDS
    if len(found) < _FEWEST_PERIODS or min(found) > shortest or max(found) < longest:
        needs = f"Z at {_FEWEST_PERIODS} periods or more, spanning {shortest:g} to {longest:g} s"
        raise FormatError(f"a transfer function needs {needs}; this has {len(found)}", file=source)
    periods = np.array(sorted(found))
    impedance = np.array([found[seconds] for seconds in periods])
    # The earth's E leads B by 0 to 90 degrees, which settles the sign convention whatever the label says.
    mean = impedance[:, 0, 1] - impedance[:, 1, 0]
    positive = bool(np.median(mean.real * mean.imag) > 0)
    label = root.findtext(".//signconvention") or ""
    if label and positive == ("-" in label):
        notes.append(f"the phases contradict the sign convention {label.strip()[:40]!r}; the phases decide")
    angle = math.radians(_orientation_deg(root, source))
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return periods, turn @ (impedance if positive else impedance.conj()) @ turn.T


def _document(text: str, source: str) -> ElementTree.Element:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise FormatError("EMTF XML has no DOCTYPE or entities", file=source)
    try:
        # Published files have bare ampersands in their citations.
        root = ElementTree.fromstring(re.sub(r"&(?!(?:amp|lt|gt|quot|apos|#\w+);)", "&amp;", text.lstrip()))
    except ElementTree.ParseError as error:
        raise FormatError(f"not valid XML: {error}", file=source) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _element(value: ElementTree.Element) -> str:
    return value.get("name", f"z{value.get('output', '')[-1:]}{value.get('input', '')[-1:]}").lower()


def _orientation_deg(root: ElementTree.Element, source: str) -> float:
    """The bearing of the tensor's x axis."""
    orientation = root.find("site/orientation")
    if orientation is not None and "layout" not in (orientation.text or "").lower():
        return _numbers(orientation.get("angle_to_geographic_north", "0"), 1, "Orientation", source)[0]
    # The axes are those of the sensors, which a turn can mend only if they are one square set.
    angles = {
        channel.get("name", "").lower(): _numbers(channel.get("orientation"), 1, "SiteLayout", source)[0]
        for channel in root.iterfind("sitelayout/*/*[@orientation]")
    }
    north = angles.get("hx", 0.0)
    for name, offset in (("ex", 0), ("hy", 90), ("ey", 90)):
        if abs((angles.get(name, north + offset) - north - offset + 180) % 360 - 180) > 1:
            raise FieldError(
                "its channels are not at right angles; rotate it to geographic axes", file=source
            )
    return north


def _numbers(text: str | None, count: int, place: str, source: str) -> list[float]:
    try:
        numbers = [float(word) for word in (text or "").split()]
    except ValueError:
        numbers = []
    if len(numbers) != count or (count == 1 and not math.isfinite(numbers[0])):
        wanted = "a number" if count == 1 else "a real and an imaginary part"
        raise FieldError(f"{place} is {(text or '').strip()[:40]!r}, where {wanted} should be", file=source)
    return numbers
