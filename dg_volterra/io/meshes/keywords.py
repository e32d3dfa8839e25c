"""The keywords of an Abaqus input file, with its parts put where its instances are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ..encodings import decoded
from .decoding import beside, numbers, with_includes

_INCLUDE = re.compile(r"(?im)^[ \t]*\*include[ \t]*,\s*input[ \t]*=(.*)")
# Each instance has this many labels to itself.
_LABELS = 1 << 32


@dataclass(frozen=True)
class Instance:
    """A copy of a part, with its own labels of nodes and elements. The model is number 0."""

    name: str = ""
    number: int = 0
    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    def label(self, labels: Array) -> Array:
        """Its numbers of nodes or elements, made distinct from those of other instances."""
        if ((labels < 0) | (labels >= _LABELS)).any():
            raise ValueError("it has a node or element whose number is out of range; renumber it")
        return labels + self.number * _LABELS

    @staticmethod
    def spell(label: int) -> str:
        """A label as the file has it."""
        return str(label % _LABELS)

    def qualified(self, name: str) -> str:
        """The name by which the whole model knows one of its sets."""
        return f"{self.name}.{name}" if self.name else name


@dataclass(frozen=True)
class Keyword:
    """A keyword in capitals and without spaces, its options likewise, and its data lines."""

    name: str
    options: dict[str, str]
    data: str
    instance: Instance = field(default_factory=Instance)

    def option(self, name: str) -> str:
        """An option that must be there."""
        if not self.options.get(name):
            raise ValueError(f"a *{self.name} lacks its {name}=; mend it")
        return self.options[name]

    def lines(self) -> list[list[str]]:
        """The entries of each data line."""
        lines = (line.strip().rstrip(",") for line in self.data.split("\n"))
        return [[entry.strip().strip('"') for entry in line.split(",")] for line in lines if line]

    def numbers(self) -> tuple[Array, Array]:
        """All the data's numbers, and how many each line has. A blank entry is 0."""
        lines = [line.rstrip(", \t") for line in self.data.split("\n")]
        lines = list(filter(None, lines))
        counts = np.array([line.count(",") + 1 for line in lines], dtype=np.int64)
        text = re.sub(r",[ \t]*(?=,)", ",0", "\n".join(lines))
        values = numbers(text.replace(",", " ").upper().replace("D", "E"), f"*{self.name}")
        if len(values) != counts.sum():
            raise ValueError(f"the numbers under *{self.name} must have commas between them")
        return values, counts


def read_keywords(path: Path) -> list[Keyword]:
    """The keywords of the model. Those of a part come once for each of its instances."""
    model: list[Keyword] = []
    parts: dict[str, list[Keyword]] = {}
    target = model
    instance = Instance()
    instances = 0
    for keyword in _keywords(path):
        match keyword.name:
            case "PART":
                target = parts.setdefault(keyword.option("NAME").upper(), [])
            case "INSTANCE":
                part = keyword.option("PART")
                if part.upper() not in parts:
                    raise ValueError(f"it has an instance of {part!r}, but no such *PART")
                instances += 1
                instance = _instance(keyword, instances)
                model += [replace(one, instance=instance) for one in parts[part.upper()]]
            case "ENDPART":
                target = model
            case "ENDINSTANCE":
                instance = Instance()
            case _:
                target.append(replace(keyword, instance=instance))
    if target is not model or instance.number:
        raise ValueError("it is truncated: a *PART or an *INSTANCE has no end; save it again")
    if parts and not instances:
        if len(parts) > 1:
            raise ValueError("it has several parts, but no *INSTANCE to place them; assemble them")
        return [*next(iter(parts.values())), *model]
    return model


def _keywords(path: Path) -> Iterator[Keyword]:
    text = _without_comments(with_includes(path, _INCLUDE))
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        # A keyword's line goes on after a comma, if options follow.
        head = re.match(r"(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*", section)
        assert head is not None
        name, *settings = head[0].split(",")
        options = {}
        for setting in settings:
            key, _, value = setting.partition("=")
            options["".join(key.split()).upper()] = value.strip().strip('"')
        name = "".join(name.split()).upper()
        data = section[head.end() :]
        if name in ("NODE", "ELEMENT") and "INPUT" in options:
            other = beside(path, options["INPUT"], f"holds the data of a *{name}")
            data = _without_comments(decoded(other.read_bytes()))
        yield Keyword(name, options, data)


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)


def _instance(keyword: Keyword, number: int) -> Instance:
    """The data has a shift, and then perhaps two points of an axis and an angle about it."""
    values, counts = keyword.numbers()
    name = keyword.option("NAME")
    if counts.tolist() not in ([], [2], [3], [2, 7], [3, 7]) or not (np.abs(values) < 1e50).all():
        raise ValueError(f"the position of the instance {name!r} is not a shift and a rotation")
    shift = np.zeros(3)
    if len(counts):
        shift[: counts[0]] = values[: counts[0]]
    if len(counts) < 2:
        return Instance(name, number, shift=shift)

    from scipy.spatial.transform import Rotation

    start, end, angle = values[-7:-4], values[-4:-1], values[-1]
    length = np.linalg.norm(end - start)
    if not length:
        raise ValueError(f"the instance {name!r} turns about an axis of no length")
    rotation = Rotation.from_rotvec(angle * (end - start) / length, degrees=True).as_matrix()
    return Instance(name, number, rotation, start + rotation @ (shift - start))
