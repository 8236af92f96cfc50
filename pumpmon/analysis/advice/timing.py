"""Puts into words the advice on when to pump, which saves money and no energy."""

import numpy as np

from pumpmon.analysis.advice.listing import OFF_PEAK, PEAK, Advice
from pumpmon.analysis.advice.off_peak import OffPeak
from pumpmon.analysis.advice.peak import Cut, Peak
from pumpmon.analysis.bills.bill import Service
from pumpmon.analysis.bills.calendar import TABLE_SHAPE, table_of
from pumpmon.analysis.bills.hours import in_words
from pumpmon.analysis.bills.yearly import Yearly
from pumpmon.labels import roughly
from pumpmon.times import minute
from pumpmon.units import System, show

_CUTS_NAMED = 3


def of_off_peak(
    pump: str | None, station: str | None, movable: set[str], found: OffPeak, storage_gal: float, system: System
) -> Advice:
    moved, storage = (show(gallons, "gallons", system) for gallons in (roughly(found.most_gallons), storage_gal))
    reason = f"That moves up to {moved} a day, of the {storage} that can be stored. Make it up on the same day, at "
    reason += f"up to {show(roughly(found.most_gpm), 'flow_gpm', system).replace('.0 ', ' ')}"
    if found.made_up_in.any():
        reason += f", mostly from {in_words(np.broadcast_to(found.made_up_in, TABLE_SHAPE)).removesuffix(' every day')}"
    reason += "."
    limit = "The storage does not last" if found.lacks_storage else "The pumps have too few spare hours"
    if found.is_cut_short:
        reason += f" {limit} for all of the dear hours, so this saving is rough: it is lost if they catch up before "
        reason += "those end."
    if found.days_short > 1:
        reason += f" On about {found.days_short} days a year they would have to run then, which the saving allows for."
    if found.avoids_a_demand_charge:
        reason += " One quarter hour of pumping in those hours brings back that bill's demand charge for them."
    subject = pump or f"the pumps at {station}"
    return Advice(
        kind=OFF_PEAK,
        pump=pump,
        station=station,
        action=f"Keep {subject} off from {in_words(found.avoided)}.",
        work=f"keeping {subject} off peak",
        reason=reason,
        yearly=Yearly(round(found.kwh_saved, 6) + 0.0, found.cost_saved),
        saves_on=movable,
    )


def of_a_peak(pump: str | None, station: str | None, found: Peak, service: Service) -> Advice:
    first, subject = found.cuts[0], pump or station
    if first.is_an_overlap:
        action = f"If the water allows, stagger {' and '.join(first.pumps)}, so that they do not all run at once."
    elif first.period:
        action = f"If the water allows, keep short runs at {subject} out of {in_words(table_of(first.period))}."
    else:
        action = f"See whether the short runs that set the demand at {subject} are needed."
    # A short record is repeated to make a year, so one peak can be in several bills.
    cuts = list({cut.time_ms: cut for cut in reversed(found.cuts)}.values())
    cuts.sort(key=found.cuts.index)
    sentences = [_cut_in_words(cut, service) for cut in cuts[:_CUTS_NAMED]]
    if len(cuts) > _CUTS_NAMED:
        sentences.append(f"{len(cuts) - _CUTS_NAMED} more of the year's demand charges were set like that.")
    return Advice(
        kind=PEAK,
        pump=pump,
        station=station,
        action=action,
        work=f"cutting the peaks at {subject}",
        reason=" ".join(sentences),
        yearly=Yearly(0.0, found.cost_saved),
        saves_on={name for cut in cuts for name in cut.pumps},
    )


def _cut_in_words(cut: Cut, service: Service) -> str:
    cause = f"{' with '.join(cut.pumps)}" if cut.is_an_overlap else f"a short run of {' with '.join(cut.pumps) or 'it'}"
    hours = f" for {in_words(table_of(cut.period))}" if cut.period else ""
    return (
        f"At {minute(cut.time_ms, service.zone)}, {cause} set a demand of {cut.peak_kw:,.0f} kW{hours}. But for "
        f"{cut.hours:g} h of that bill, it was at most {cut.lower_kw:,.0f} kW."
    )
