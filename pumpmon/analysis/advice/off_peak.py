"""Finds the dear hours that a station could keep out of, by pumping the same water at other hours of the same day.

The water that is moved in a day is never more than the storage, so no level differs from its usual one by more than
that. The station is asked for no more power than it has really held, and no more than each bill's peak.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pumpmon.analysis.bills.calendar import PER_DAY, TABLE_SHAPE, period_prices, slots_of, table_of
from pumpmon.analysis.bills.load import Amounts, Indexes, Load, Mask
from pumpmon.analysis.bills.typical_year import TypicalYear

_HELD_INTERVALS = 16  # A power counts as held if the station has had four hours of it.
_RUNNING_SHARE = 0.1  # of that power. Less is an idle load, which cannot be moved.
_MOST_DAYS_SHORT = 0.05  # The storage may fail to last on this share of the days, as in a heat wave.
_LEAST_AVOIDED = 8  # quarter hours, where storage cuts them short. A tank's own cycle would undo less.
_LEAST_SAVING = 0.01  # of the year's charges
_DEAREST_PRICES = (1, 2, 3, 4, 6, 8, 12)  # So many of each day's prices are tried as the dear ones.
_BUSY_SHARE = 0.15  # An hour that takes less of the moved water than this, beside the busiest, is not named.
_LEVELS = 8  # of power, for each of which the water is measured


class Delivery(NamedTuple):
    """The water that a station gives in a quarter hour for its energy. More flow meets more friction."""

    kwh: Amounts  # from 0 up to the most that it has held
    gallons: Amounts
    usual_kwh: float  # Half of its water is pumped with no more than this.

    @classmethod
    def of(cls, kwh: Amounts, gallons: Amounts) -> "Delivery | None":
        """Learn it from some intervals, or return None if too few of them moved water."""
        moved_water = (gallons > 0) & (kwh > 0)
        order = np.argsort(kwh[moved_water])
        kwh, gallons = kwh[moved_water][order], gallons[moved_water][order]
        if len(kwh) < 2 * _HELD_INTERVALS:
            return None
        held_kwh = kwh[-_HELD_INTERVALS]
        levels = np.minimum(np.round(_LEVELS * kwh / held_kwh), _LEVELS)
        at_each = [levels == level for level in np.unique(levels[levels > 0])]
        points_kwh = np.array([0.0, *(min(kwh[at].mean(), held_kwh) for at in at_each[:-1]), held_kwh])
        per_kwh = np.array([0.0, *(gallons[at].sum() / kwh[at].sum() for at in at_each)])
        usual_kwh = float(kwh[np.searchsorted(np.cumsum(gallons), gallons.sum() / 2)])
        rising = np.maximum.accumulate(points_kwh * per_kwh) + 1e-9 * points_kwh
        return cls(points_kwh, rising, min(usual_kwh, held_kwh))

    def water_for(self, kwh: Amounts) -> Amounts:
        return _along(kwh, self.kwh, self.gallons)

    def energy_for(self, gallons: Amounts) -> Amounts:
        return _along(gallons, self.gallons, self.kwh)


def _along(x: Amounts, xs: Amounts, ys: Amounts) -> Amounts:
    """Read a curve that starts at zero. Past its last point, it stays in proportion."""
    y: Amounts = np.interp(x, xs, ys) + np.maximum(x - xs[-1], 0) * ys[-1] / xs[-1]
    return y


class OffPeak(NamedTuple):
    avoided: Mask  # a table of slots
    cost_saved: float
    kwh_saved: float
    most_gallons: float  # that are moved in a day
    most_gpm: float  # at which they are made up
    days_short: int  # in the year, on which not all of the water can be moved
    is_cut_short: bool  # Dear hours follow those that are avoided.
    lacks_storage: bool  # for all of the dear hours
    avoids_a_demand_charge: bool
    made_up_in: Mask  # the quarter hours of a day that take nearly all of the water


def off_peak(year: TypicalYear, movable: Load, delivery: Delivery, storage_gal: float) -> OffPeak | None:
    """Return the hours that are most worth avoiding, if any are. `movable` is the part of the year that has storage."""
    rates = year.service.tariff
    slots = slots_of(rates.holidays, year.service.zone, year.spans[0][0], year.spans[-1][1])
    prices = _usual_prices(year, slots)
    demanded = np.zeros(TABLE_SHAPE, bool)
    for period in (period for period in rates.periods if period.demand_per_kw):
        demanded |= table_of(period)
    demanded &= ~demanded.all(axis=2, keepdims=True)
    mover = _Mover(year, movable, delivery, storage_gal, slots, prices.ravel()[slots])
    found = []
    for dear in _dear_hours(prices, demanded):
        avoided = next((hours for hours in _shortened(dear) if mover.can_avoid(hours)), None)
        if avoided is not None:
            found.append(mover.avoid(avoided, dear, demanded))
    best = max(found, key=lambda each: each.cost_saved, default=None)
    return best if best and best.cost_saved > _LEAST_SAVING * abs(year.cost) else None


def _usual_prices(year: TypicalYear, slots: Indexes) -> Amounts:
    """Return a table of prices. Listed prices are not known ahead, so each time of day takes their mean."""
    rates, listed = year.service.tariff, year.service.listed_prices
    prices: Amounts = np.nan_to_num(period_prices(rates), nan=rates.price_per_kwh or 0.0)
    if listed is None or np.isnan(listed).all():
        return prices
    is_listed = ~np.isnan(listed)
    hours = slots[is_listed] % PER_DAY // 4
    means = np.bincount(hours, listed[is_listed], 24) / np.maximum(np.bincount(hours, minlength=24), 1)
    return np.broadcast_to(means.repeat(4), TABLE_SHAPE)


def _dear_hours(prices: Amounts, demanded: Mask) -> Iterator[Mask]:
    """Yield ever wider tables of the hours to avoid: those with a demand charge, and then the dearest of each day."""
    descending = -np.sort(-prices, axis=2)
    ranks = np.cumsum(np.diff(descending, axis=2, prepend=np.inf) < 0, axis=2)  # 1 for a day's dearest price
    last = np.zeros(TABLE_SHAPE, bool)
    for count in (0, *_DEAREST_PRICES):
        least = np.where(ranks <= count, descending, np.inf).min(axis=2, keepdims=True)
        dear = demanded | ((prices >= least) & (prices > descending[:, :, -1:]))
        if (dear != last).any():
            yield (last := dear)


def _shortened(hours: Mask) -> Iterator[Mask]:
    """Yield a table, and then the same with an hour less at the end of each day's hours, and so on."""
    so_far = np.cumsum(hours, axis=2)
    yield hours
    for count in range(int(so_far.max()) - 4, _LEAST_AVOIDED - 1, -4):
        yield hours & (so_far <= count)


class _Mover:
    """Moves a year's water out of some hours, a day at a time."""

    def __init__(
        self, year: TypicalYear, movable: Load, delivery: Delivery, storage_gal: float, slots: Indexes, prices: Amounts
    ) -> None:
        self._year, self._delivery, self._storage_gal = year, delivery, storage_gal
        self._slots, self._prices = slots, prices
        self._starts = [day.start for day in year.days]
        # An idle load stays where it is. Every interval has one, so it is the least that the station draws.
        idle_kwh = min(float(np.percentile(movable.kwh[movable.kwh > 0], 5)), _RUNNING_SHARE * delivery.kwh[-1])
        self._gallons = delivery.water_for(np.where(movable.kwh > 1.5 * idle_kwh, movable.kwh, 0.0))
        most_kwh = np.empty_like(movable.kwh)
        for bill in year.bills:
            within = movable.during(bill.start_ms, bill.end_ms)
            most_kwh[within] = movable.kwh[within] + (bill.peak_kw / 4 - year.whole.kwh[within])
        # There is room in each interval up to the usual flow, and then more up to the most.
        usual, most = (
            np.maximum(delivery.water_for(np.clip(most_kwh, 0, limit_kwh)) - self._gallons, 0.0)
            for limit_kwh in (delivery.usual_kwh, delivery.kwh[-1])
        )
        self._room = np.array([usual, most - usual])

    def _by_day(self, avoided: Mask) -> tuple[Amounts, Amounts]:
        """Return each day's water in the avoided intervals, and how much of that can be moved."""
        wanted = np.add.reduceat(self._gallons * avoided, self._starts)
        room = np.add.reduceat(self._room.sum(axis=0) * ~avoided, self._starts)
        return wanted, np.minimum(np.minimum(wanted, room), self._storage_gal)

    def can_avoid(self, table: Mask) -> bool:
        wanted, possible = self._by_day(table.ravel()[self._slots])
        return bool(wanted.any()) and (possible < wanted).sum() <= _MOST_DAYS_SHORT * np.count_nonzero(wanted)

    def avoid(self, table: Mask, dear: Mask, demanded: Mask) -> OffPeak:
        avoided = table.ravel()[self._slots]
        wanted, possible = self._by_day(avoided)
        gallons = self._gallons.copy()
        for day, moved in zip(self._year.days, possible.tolist(), strict=True):
            if moved > 0:
                gallons[day] += self._change_of_a_day(day, avoided[day], moved)
        added = np.maximum(gallons - self._gallons, 0.0)
        more_kwh = self._delivery.energy_for(gallons) - self._delivery.energy_for(self._gallons)
        whole = self._year.whole
        other = whole.plus(more_kwh, np.maximum(4 * more_kwh, -whole.demand_kw))
        by_hour = np.bincount(self._slots % PER_DAY // 4, added, 24)
        return OffPeak(
            avoided=table,
            cost_saved=self._year.saved_by(other),
            kwh_saved=-float(more_kwh.sum()),
            most_gallons=float(possible.max()),
            most_gpm=float(gallons[added > 0].max()) / 15,
            days_short=int((possible < wanted).sum()),
            is_cut_short=bool((dear & ~table).any()),
            lacks_storage=bool(self._by_day(dear.ravel()[self._slots])[1].max() >= self._storage_gal),
            avoids_a_demand_charge=bool((demanded & table).any() and not (demanded & ~table).any()),
            made_up_in=(by_hour > _BUSY_SHARE * by_hour.max()).repeat(4),
        )

    def _change_of_a_day(self, day: slice, avoided: Mask, moved: float) -> Amounts:
        """The water goes to the cheapest intervals, at the usual flow if that will do, and as near as it can."""
        places = np.flatnonzero(avoided)
        distance = np.abs(np.arange(len(avoided)) - places.mean())
        room = (self._room[:, day] * ~avoided).ravel()
        order = np.lexsort((np.tile(distance, 2), np.repeat([0, 1], len(avoided)), np.tile(self._prices[day], 2)))
        added = np.empty_like(room)
        added[order] = _first(moved, room[order])
        change: Amounts = added.reshape(2, -1).sum(axis=0) - _first(moved, self._gallons[day] * avoided)
        return change


def _first(total: float, amounts: Amounts) -> Amounts:
    """Return as much of each amount as is needed, in turn, to make up a total."""
    taken: Amounts = np.clip(total - (np.cumsum(amounts) - amounts), 0, amounts)
    return taken
