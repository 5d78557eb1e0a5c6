"""Opens a recording: CSV and NumPy files, NWB through PyNWB, and all else through Neo.

No signal is held whole, so an hour at 30 kHz is read like a short one.
"""

import csv
import importlib
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from charset_normalizer import from_bytes

from macroprc.arguments.names import suggest, user_path
from macroprc.arguments.numbers import is_unit, unit_factor
from macroprc.errors import NetworkError
from macroprc.network.headings import Column, read_heading
from macroprc.network.tables import columns_in
from macroprc.numerics.arrays import Floats
from macroprc.recordings.measure import measure_prc
from macroprc.recordings.signals import AT_ONCE, Channel, timing_of
from macroprc.results.datasets import Dataset

TEXT = ".csv", ".tsv", ".txt"
_HEAD = 100_000  # bytes, from which a table's layout is taken
_TIME = Column(("time", "t", "times", "timestamp", "timestamps", "onset", "onsets"), "ms")
_ROW = re.compile(r"""[\s"']*([-+]?[.,]?\d|nan\b)""", re.IGNORECASE)


@dataclass
class Recording:
    """Its channels, and the times of its events in ms on their clock, by name."""

    channels: dict[str, Channel] = field(default_factory=dict)
    events: dict[str, Floats] = field(default_factory=dict)

    def channel(self, name: str | None) -> Channel:
        """By its name, or its number from 0. A lone one needs neither."""
        names = list(self.channels)
        name = next((own for own in names if own.lower() == str(name).lower()), name)
        if name is None and len(names) == 1:
            name = names[0]
        elif name not in names and str(name).isdigit() and int(str(name)) < len(names):
            name = names[int(str(name))]
        if name not in self.channels:
            what = "name its channel" if name is None else f"it has no channel {name!r}"
            raise NetworkError(f"{what}; {suggest(name or '', names)}")
        return self.channels[name]

    def stimuli(self, given: str | None, folder: Path = Path()) -> Floats | Channel:
        """Its events or its trigger channel of this name, or else the times in a file."""
        if given is None and len(self.events) == 1:
            (given,) = self.events
        if given in self.events:
            return self.events[given]
        if given is not None and (path := folder / user_path(given)).is_file():
            return _times_in(path)
        if given is not None and (
            given.lower() in map(str.lower, self.channels) or given.isdigit()
        ):
            return self.channel(given)
        choices = suggest(given or "", [*self.events, *self.channels])
        raise NetworkError(
            f"the stimuli must be a file of times, or its events or a trigger channel: {choices}"
        )


class _Table:
    """Columns of numbers under any titles and headings, which are found in its first lines."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(_HEAD)
        encoding = getattr(
            from_bytes(head[: head.rfind(b"\n") // 2 * 2 or None]).best(), "encoding", "utf_8"
        )
        encoding = "utf_8_sig" if encoding in ("ascii", "utf_8") else encoding
        lines = head.decode(encoding, "ignore").splitlines()[: -1 if len(head) == _HEAD else None]
        if (first := next((k for k, line in enumerate(lines) if _ROW.match(line)), None)) is None:
            raise NetworkError("it has no rows of numbers")
        row = re.sub(r", +", ",", lines[first].strip())
        mark = next((each for each in ";\t " if each in row), ",")
        cells, *above = csv.reader([row, *lines[:first]], delimiter=mark, skipinitialspace=True)
        fitting = [list(map(read_heading, own)) for own in above if len(own) == len(cells)]
        if (
            mark == ","
            and len(cells) > 1
            and not fitting
            and any(own and own[0][:1] != "#" for own in above)
        ):
            raise NetworkError("its headings do not fit its rows; write decimals with a point")
        unnamed = [read_heading(str(k)) for k in range(len(cells))]
        self.headings = next((own for own in fitting if _TIME.places(own)), [*fitting, unnamed][0])
        self._path, self._lines = path, lines
        self._layout = {"sep": mark, "encoding": encoding, "skiprows": first, "comment": "#"}
        self._layout["decimal"] = "," if mark != "," and "," in "".join(lines[first:]) else "."

    def column(self, place: int) -> Iterator[Floats]:
        """In chunks."""
        import pandas as pd

        keys = {"header": None, "skipinitialspace": True, "dtype": float, "chunksize": AT_ONCE}
        with (
            _unreadable(),
            pd.read_csv(self._path, usecols=[place], **keys, **self._layout) as parts,
        ):
            yield from (part.to_numpy().ravel() for part in parts)

    def times(self) -> Iterator[Floats]:
        """The same for its column of times, in ms."""
        place, (early,) = (
            _TIME.places(self.headings)[0],
            columns_in(self._path, self._lines, [_TIME])[0],
        )
        factor = np.ptp(early) / np.ptp(next(self.column(place))[: len(early)])
        return (factor * own for own in self.column(place))

    def recording(self) -> Recording:
        """Its other columns."""
        timed, timing = _TIME.places(self.headings), tuple[float, ...]()
        if timed:
            count, ends = 0, list[float]()
            for own in self.times():
                timing_of(np.append(ends[-1:], own))
                count, ends = count + len(own), [*(ends or own)[:1], own[-1]]
            timing = 1e3 * (count - 1) / (ends[1] - ends[0]), ends[0]
        places = (k for k in range(len(self.headings)) if k not in timed)
        return Recording(
            {self.headings[k].name: Channel(partial(self.column, k), *timing) for k in places}
        )


def _times_in(path: Path) -> Floats:
    """In ms, unless a heading names another unit."""
    with _unreadable():
        if path.suffix.lower() == ".npy":
            return np.load(path).astype(float).ravel()
        table = _Table(path)
        if _TIME.places(table.headings):
            return np.concatenate(list(table.times()))
        (name, unit), *others = table.headings
        if (
            others
            or (factor := unit_factor(unit or (name if is_unit(name) else "ms"), "ms")) is None
        ):
            raise NetworkError(f"{path} needs one column of times, or one that is headed `time`")
        return float(factor) * np.concatenate(list(table.column(0)))


def _arrays(path: Path) -> Recording:
    """The longer axis is time. A file that stayed mapped would count as memory."""
    shape = np.load(path, mmap_mode="r").shape
    if not 0 < len(shape) < 3:
        raise NetworkError(f"it has the shape {shape}, but must be samples, or samples by channels")

    def read(place: int, part: slice) -> Floats:
        whole = np.load(path, mmap_mode="r").reshape(shape[0], -1)
        return np.array((whole if whole.shape[0] == max(shape) else whole.T)[part, place])

    count = min(shape) if len(shape) == 2 else 1
    return Recording({str(k): Channel.sliced(partial(read, k), max(shape)) for k in range(count)})


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise NetworkError(f"this format needs {module}; install macroprc[recordings]") from None


def _of_nwb(path: Path, stack: ExitStack) -> Recording:
    """Each series is a channel for each of its columns. Intervals begin with events."""
    pynwb, found = _extra("pynwb"), Recording()
    for own in stack.enter_context(pynwb.NWBHDF5IO(path, "r")).read().objects.values():
        if isinstance(own, pynwb.epoch.TimeIntervals):
            found.events[own.name] = 1e3 * np.asarray(own["start_time"][:])
        elif isinstance(own, pynwb.TimeSeries) and own.data.ndim <= 2:
            if own.rate:
                timing = own.rate, 1e3 * own.starting_time
            else:
                try:
                    timing = timing_of(times := 1e3 * np.asarray(own.timestamps))
                except NetworkError:
                    found.events[own.name] = times
                    continue
            columns = [()] if own.data.ndim == 1 else [(k,) for k in range(own.data.shape[1])]
            for column in columns:
                name = ".".join(map(str, (own.name, *column[: len(columns) - 1])))
                read = partial(lambda data, column, part: data[part, *column], own.data, column)
                found.channels[name] = Channel.sliced(read, len(own.data), *timing)
    return found


def _of_neo(path: Path) -> Recording:
    """A file of one segment."""
    reader, found = _extra("neo").io.get_io(str(path)), Recording()
    segments = reader.read(lazy=reader.support_lazy)[0].segments
    if len(segments) != 1:
        raise NetworkError(f"it has {len(segments)} segments, but must be one continuous recording")

    def read(signal: Any, place: int, part: slice) -> Floats:
        if not reader.support_lazy:
            return signal.magnitude[part, place]
        ends = [signal.t_start + k * signal.sampling_period for k in (part.start, part.stop)]
        return signal.load(ends, strict_slicing=False, channel_indexes=[place]).magnitude

    for signal in segments[0].analogsignals:
        timing = float(signal.sampling_rate.rescale("Hz")), float(signal.t_start.rescale("ms"))
        plain = [f"{signal.name}.{k}" for k in range(signal.shape[1])]
        for k, name in enumerate(signal.array_annotations.get("channel_names", plain)):
            found.channels[str(name)] = Channel.sliced(
                partial(read, signal, k), signal.shape[0], *timing
            )
    for own in (*segments[0].events, *segments[0].epochs):
        if len(own := own.load() if reader.support_lazy else own):
            found.events[str(own.name)] = own.times.rescale("ms").magnitude
    return found


@contextmanager
def opened(path: Path) -> Iterator[Recording]:
    """By its suffix."""
    if not path.exists():
        raise NetworkError("there is no such file")
    with ExitStack() as stack:
        with _unreadable():
            if (suffix := path.suffix.lower()) in TEXT:
                found = _Table(path).recording()
            elif suffix in (".pkl", ".pickle"):
                raise NetworkError("a pickle can run any code, so it is not opened; save it as NWB")
            elif suffix == ".npy":
                found = _arrays(path)
            else:
                found = _of_nwb(path, stack) if suffix == ".nwb" else _of_neo(path)
        yield found


@contextmanager
def _unreadable() -> Iterator[None]:
    """The libraries raise errors of any kind for a damaged file."""
    try:
        yield
    except (NetworkError, MemoryError):
        raise
    except Exception as error:
        raise NetworkError(f"it cannot be read: {error}") from None


def measure_file(
    path: Path, channel: str | None, stimuli: str | None, folder: Path, **settings: Any
) -> Dataset:
    """As `measure_prc`. A file of stimuli is sought from a `folder`."""
    with opened(path) as recording:
        given = recording.stimuli(stimuli, folder)
        if isinstance(given, Channel):  # the signal may be the only other one
            recording.channels = {
                k: own for k, own in recording.channels.items() if own is not given or channel
            }
        return measure_prc(recording.channel(channel), given, **settings)
