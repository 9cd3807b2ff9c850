"""Which of a file's labels belongs to which sensor."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.exports.notes import Notes, quote, some_of

_IDENTIFIER = re.compile(r"(?:^|;)[sigb]=(.+)", re.DOTALL)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SERVER_OR_ESCAPE = re.compile(r"^(\\\\[^\\]+\\|')")
_VALUE_SUFFIX = re.compile(r"[ ._:-]+valuey?$")
_MOST_SUGGESTIONS = 10


def fold(text: str) -> str:
    """The text without what nobody sees or means: case, stray spaces, forms of one letter."""
    visible = text.replace("\ufeff", "").replace("\u200b", "").replace("\0", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def bare(label: str) -> str:
    """The folded tag in a label such as `\\\\server\\FT1`, "FT1 [t/h]" or "FT1 Value"."""
    tag = _SERVER_OR_ESCAPE.sub("", _UNIT.sub("", fold(label)).strip())
    return _VALUE_SUFFIX.sub("", tag)


def unit_in(label: str) -> str:
    """The unit in a label such as "FT1 [t/h]", or nothing."""
    match = _UNIT.search(label.strip())
    return match[1].strip() if match else ""


class SensorNames:
    """A sensor goes by its name, its node id, and the identifier in that id."""

    def __init__(self, model: Model) -> None:
        self._names = model.sensor_names
        self._by_name = {name: [index] for index, name in enumerate(self._names)}
        self._by_node: dict[str, list[int]] = defaultdict(list)
        self._by_folded: dict[str, list[int]] = defaultdict(list)
        for index, sensor in enumerate(model.sensors):
            node = sensor.node or ""
            aliases = {node, *_IDENTIFIER.findall(node)} - {""}
            for alias in aliases:
                self._by_node[alias].append(index)
            for alias in {fold(each) for each in (sensor.name, *aliases)}:
                self._by_folded[alias].append(index)
        self.spellings = (*self._by_name, *self._by_node)

    def __contains__(self, label: str) -> bool:
        return bool(self.meant_by(label))

    def meant_by(self, label: str) -> list[int]:
        return self._match(label)[1]

    def assign(self, labels: Mapping[int, str], place: str) -> dict[int, int]:
        """For each sensor that has one, the key of the label that fits it best."""
        fits: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for key, label in labels.items():
            looseness, sensors = self._match(label)
            if len(sensors) > 1:
                raise InputError(
                    f"{place}: {quote(label)} could be any of the sensors "
                    f"{some_of([self._names[each] for each in sensors])}. Write the sensor's "
                    "name exactly."
                )
            if sensors:
                fits[sensors[0]].append((looseness, key))
        for sensor, found in fits.items():
            found.sort()
            if len(found) > 1 and found[0][0] == found[1][0]:
                raise InputError(
                    f"{place}: both {quote(labels[found[0][1]])} and {quote(labels[found[1][1]])} "
                    f"fit the sensor {quote(self._names[sensor])}. Remove or rename one of them."
                )
        return {sensor: found[0][1] for sensor, found in sorted(fits.items())}

    def warn_of_absent(self, found: Mapping[int, int], labels: Sequence[str], notes: Notes) -> None:
        absent = [name for index, name in enumerate(self._names) if index not in found]
        spare = [label for label in labels if label not in self]
        for name in absent[:_MOST_SUGGESTIONS]:
            notes.warn(
                f"the sensor {quote(name)} is not in the file, so it is missing throughout."
                f"{_suggestion(name, spare)}"
            )
        if others := absent[_MOST_SUGGESTIONS:]:
            notes.warn(f"nor are the sensors {some_of(others)}.")

    def none_found(self, labels: Sequence[str], place: str) -> InputError:
        hints = (_suggestion(name, labels) for name in self._names[:_MOST_SUGGESTIONS])
        return InputError(
            f"{place}: none of {some_of(labels)} is a sensor of the model, which has "
            f"{some_of(self._names)}.{next(filter(None, hints), '')} Label the readings with each "
            "sensor's name, or with the identifier of its `node`."
        )

    def _match(self, label: str) -> tuple[int, list[int]]:
        """The sensors that the label may mean, and how much had to be forgiven."""
        exact = label.strip()
        if found := self._by_name.get(label) or self._by_name.get(exact):
            return 0, found
        if found := self._by_node.get(exact):
            return 1, found
        if found := self._by_folded.get(fold(label)):
            return 2, found
        return 3, self._by_folded.get(bare(label), [])


def _suggestion(name: str, labels: Sequence[str]) -> str:
    by_folded = {fold(label): label for label in labels}
    nearest = get_close_matches(fold(name), by_folded, n=1)
    return f" Did you mean {quote(by_folded[nearest[0]])} for {quote(name)}?" if nearest else ""
