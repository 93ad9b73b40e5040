"""The times of a panel's waves, by which a later table's times are placed among them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import DataError
from ...helpers.labels import canonical, folded, show
from ...helpers.notes import announce, caution
from ..keys import Keys
from .calendar import Calendar
from .dates import MONTHS_IN
from .readings import OrderedLabels, Reading, interpolated, learn_reading

MOST_WAVES_AHEAD = 1000  # a forecast's work grows with their square, and a time so far off is a slip


class WaveColumn(NamedTuple):
    """A table's time."""

    waves: Keys  # with a label for each wave
    as_given: Keys  # before its columns were joined, or its dates grouped
    name: str
    time_unit: str | None = None

    @classmethod
    def of_labels(cls, waves: Sequence[str]) -> "WaveColumn":
        keys = Keys(np.arange(len(waves)), list(waves))
        return cls(keys, keys, "wave")

    def labels(self) -> list[str]:
        return list(map(show, self.waves.labels))

    def times(self, reading: Reading) -> Floats:
        """Of each label."""
        if isinstance(reading, OrderedLabels):  # of the waves' own labels
            return reading.values(self.waves, self.name)
        times = reading.values(self.as_given, self.name)
        if self.as_given is not self.waves:
            times = times[self.as_given.codes[self.waves.some_rows()]]
        return times if self.time_unit is None else times // MONTHS_IN[self.time_unit]


def places_by_label(labels: Sequence[str], waves: Sequence[str]) -> Indices:
    """Among the waves, or -1. Spaces do not matter, nor does the letters' case unless it tells waves apart."""
    form = folded if len(set(map(folded, waves))) == len(waves) else canonical
    place_of = {form(wave): place for place, wave in enumerate(waves)}
    return np.array([place_of.get(form(label), -1) for label in labels], np.intp)


@dataclass(frozen=True)
class WaveClock:
    reading: Reading
    times: dict[str, float]  # by wave

    @classmethod
    def learn(cls, column: WaveColumn, waves: Sequence[str]) -> "WaveClock":
        """`waves` are in order. If their labels do not show that order, it is all that the clock knows."""
        with suppress(DataError):
            reading = learn_reading(column.as_given, column.name)
            if isinstance(reading, Calendar):  # each date is a wave of its own, unless they were grouped
                reading = replace(reading, by_month=column.time_unit is not None)
            places = places_by_label(waves, column.labels())
            times = column.times(reading)
            known = {wave: float(times[place]) for wave, place in zip(waves, places, strict=True) if place >= 0}
            if known and all(earlier < later for earlier, later in pairwise(known.values())):
                return cls(reading, known)
        in_order = tuple(map(canonical, waves))
        return cls(OrderedLabels(in_order), {wave: float(place) for place, wave in enumerate(waves)})

    @property
    def formats(self) -> tuple[str, ...]:
        return self.reading.formats if isinstance(self.reading, Calendar) else ()

    def _times(self, column: WaveColumn) -> Floats:
        """Of each label. A wave's own label always stands for it, and one that cannot be read is NaN."""
        places = places_by_label(column.labels(), list(self.times))
        times = np.append(list(self.times.values()), np.nan)[places]
        if (places < 0).any():
            with suppress(DataError):
                times = np.where(places < 0, column.times(self.reading), times)
        return times

    def waves_of(self, column: WaveColumn) -> tuple[Indices, list[str], "WaveClock"]:
        """Each row's wave, the waves' labels in order, and a clock that knows the new ones too."""
        times = self._times(column)
        labels = column.labels()
        if np.isnan(times).any():
            unread = ", ".join(labels[code] for code in np.flatnonzero(np.isnan(times))[:6])
            raise DataError(
                f"The fit is in waves {', '.join(self.times)}, and cannot place {unread} among them. Write "
                f"{column.name} as for the fit."
            )
        distinct, first, wave = np.unique(times, return_index=True, return_inverse=True)
        known = {time: label for label, time in self.times.items()}
        own = {known.get(time, labels[code]): time for time, code in zip(distinct.tolist(), first, strict=True)}
        return wave[column.waves.codes], list(own), replace(self, times=self.times | own)

    def placed(self, column: WaveColumn, waves: Sequence[str]) -> tuple[Floats, list[str]]:
        """For each label: its steps from the first of these waves, and its wave's own label if it is one.

        Past the last wave, the usual gap between them is a step.
        """
        places, known = np.array(
            [(place, self.times[wave]) for place, wave in enumerate(waves) if wave in self.times]
        ).T
        gap = np.median(np.diff(known) / np.diff(places)) if len(known) > 1 else 1
        times = self._times(column)
        if np.isnan(times).any():
            finding = f"Some times in {column.name} are not written as the fit's are, and count as the next wave."
            announce([caution(finding, f"The last one is {waves[-1]}.")])
        steps = np.rint(interpolated(times, known, places, slope=1 / gap)).clip(0)
        steps = np.where(times > known[-1], np.maximum(steps, places[-1] + 1), steps)
        if (steps > len(waves) + MOST_WAVES_AHEAD).any():
            raise DataError(
                f"The time {column.labels()[int(np.nanargmax(steps))]} in {column.name} lies over "
                f"{MOST_WAVES_AHEAD:,} waves after the last, {waves[-1]}. Check it."
            )
        own = {self.times[wave]: wave for wave in waves if wave in self.times}
        labels = [own.get(time, label) for time, label in zip(times.tolist(), column.labels(), strict=True)]
        return np.nan_to_num(steps, nan=len(waves)), labels
