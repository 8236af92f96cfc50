"""Names the likely set-up mistake where a pump's figures disagree."""

from collections.abc import Iterator, Mapping

from pumpmon import formulas
from pumpmon.analysis.commissioning.working import losses_of
from pumpmon.config.pumps import Pump
from pumpmon.formulas.electrical import ROOT_THREE
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import STOPPED, Sample
from pumpmon.units import rounded

_AGREE = 0.1
_BEST_EFFICIENCY_PCT = 90
_POOR_EFFICIENCY_PCT = 20
_USUAL_EFFICIENCY = (0.4, 0.88)
_USUAL_LOAD = (0.25, 1.35)  # input power over the motor's rating
_NEUTRAL_VOLTS = (120, 277, 347)  # of 208, 480 and 600 V supplies, and the line volts of none

_NEUTRAL = (
    'the volts look line-to-neutral (a factor of 1.732): set volts_between = "line-neutral", or read them line to line'
)
_WATTS = "a factor of 1000 means W for kW, or the reverse: check the unit and scale of the power point"
_CT_RATIO = (
    "the CT ratio may be missing: set it in the meter, in the KYZ multiplier, or as the scale of each power, "
    "energy and amps point"
)
_KYZ = "a KYZ factor of 2: check whether the counter counts both edges, and counts_per_revolution or counts_per_pulse"


def _near(ratio: float, factor: float, tolerance: float = _AGREE) -> bool:
    return abs(ratio / factor - 1) <= tolerance


def hints(pump: Pump, sample: Sample, counter_kw: Mapping[str, float]) -> list[str]:
    """`counter_kw` holds the rate of each energy counter that was watched for long enough."""
    return list(dict.fromkeys(_hints(pump, sample, counter_kw)))


def _hints(pump: Pump, sample: Sample, counter_kw: Mapping[str, float]) -> Iterator[str]:
    plant = Plant(pump)
    values = plant.with_constants(sample.inputs)
    if plant.is_reversed(values):
        yield f"power is negative ({values.meter_kw:.1f} kW): the CTs are probably reversed"
    metered, electrical = values.meter_kw and plant.at_the_wire(abs(values.meter_kw)), plant.electrical_kw(values)
    if metered and electrical and max(metered, electrical) > pump.idle_kw and not _near(metered / electrical, 1):
        formula = "1.732 × V × I × PF" if pump.phases == 3 else "V × I × PF"
        cause = _meter_cause(metered / electrical)
        yield f"the meter says {rounded(metered)} kW but {formula} is {rounded(electrical)} kW; {cause}"
    if note := losses_of(pump, sample).losses_note:
        yield note
    direct = plant.power_kw(values)
    for key, rate in counter_kw.items():
        if direct and not _near(rate / direct, 1, 1.5 * _AGREE):
            cause = _counter_cause(key, rate / direct)
            yield f"{key} counts {rounded(rate)} kW but the meter says {rounded(direct)} kW; {cause}"
    taken_as_lines = pump.phases == 3 and pump.volts_between == "lines" and values.meter_kw is None
    if taken_as_lines and any(_near(values.volts or 0, volts, 0.04) for volts in _NEUTRAL_VOLTS):
        yield f"at {values.volts:.0f} V, {_NEUTRAL}"
    kw = (
        direct
        if direct is not None
        else sample.input_kw
        if sample.input_kw is not None
        else next(iter(counter_kw.values()), None)
    )
    if kw:
        on_pulses = direct is None and pump.kyz is not None and values.energy_kwh is None
        on_volts = direct is not None and values.meter_kw is None and pump.phases == 3
        if sample.status != STOPPED:
            yield from _against_motor(pump, sample, kw)
        yield from _against_water(pump, sample, kw, on_pulses, on_volts)


def _meter_cause(ratio: float) -> str:
    if _near(ratio, ROOT_THREE):
        return _NEUTRAL
    if _near(ratio, 1 / ROOT_THREE):
        return "that is a factor of 1.732: check phases and volts_between"
    if _near(ratio, 1000, 0.5) or _near(ratio, 0.001, 0.5):
        return _WATTS
    if _near(ratio, 1 / 3, 0.25):
        return "a third of the power points to one reversed CT, or to a single phase's register"
    if ratio > 4 or ratio < 0.2:
        return f"{_CT_RATIO}; else check each address and word order with `pumpmon probe`"
    return "check each address and word order with `pumpmon probe`, and that each CT is on its own phase"


def _counter_cause(key: str, ratio: float) -> str:
    if key == "kyz" and (_near(ratio, 2, 0.15) or _near(ratio, 0.5, 0.15)):
        return _KYZ
    if _near(ratio, 1000, 0.5) or _near(ratio, 0.001, 0.5):
        return "a factor of 1000 means Wh for kWh, or the reverse"
    return _CT_RATIO if ratio < 0.3 else "check its scale or constants, and whether it meters other loads"


def _against_motor(pump: Pump, sample: Sample, kw: float) -> Iterator[str]:
    if not pump.motor_power:
        return
    load = kw / pump.motor_power
    start = f"{rounded(kw)} kW is {100 * load:,.0f} % of the motor's rating"
    if load > 100:
        yield f"{start}; {_WATTS}"
    elif load > _USUAL_LOAD[1]:
        yield f"{start}; check motor_power and the meter's scale, and whether it meters other loads"
    elif load < _USUAL_LOAD[0] and (pump.speed is None or (sample.efficiency_pct or 0) > _BEST_EFFICIENCY_PCT):
        yield f"{start}; {_CT_RATIO}"


def _against_water(pump: Pump, sample: Sample, kw: float, on_pulses: bool, on_volts: bool) -> Iterator[str]:
    if sample.flow_gpm is not None and sample.flow_gpm < 0.01 and sample.status != STOPPED:
        advice = "check the flow's address and word order, or raise idle_power if it is stopped"
        yield f"{rounded(kw)} kW with no flow: {advice}"
    if not sample.water_hp or sample.water_hp < 1e-6:
        return
    efficiency = formulas.hp_to_kw(sample.water_hp) / kw
    percent = 100 * efficiency

    def cured_by(factor: float) -> bool:
        return _USUAL_EFFICIENCY[0] <= efficiency / factor <= _USUAL_EFFICIENCY[1]

    if sample.status == STOPPED and sample.inputs.running == 0:
        if percent > 20 and kw > pump.idle_kw:
            yield f"water is moving under {rounded(kw)} kW, but `running` reads 0; check its address and bit"
    elif sample.status == STOPPED:
        if 20 < percent < _BEST_EFFICIENCY_PCT and formulas.hp_to_kw(sample.water_hp) > 0.1:
            yield f"water is moving, but {kw:.2f} kW counts as stopped; for a small pump, set idle_power lower"
    elif percent > _BEST_EFFICIENCY_PCT:
        if on_pulses and cured_by(2):
            cause = f"this may be {_KYZ}"
        elif on_volts and pump.volts_between == "lines" and cured_by(ROOT_THREE):
            cause = _NEUTRAL
        else:
            cause = (
                _WATTS
                if efficiency > 300
                else _CT_RATIO
                if efficiency > 3
                else "check the lift, the flow's unit and the power's scale"
            )
        yield f"efficiency of {percent:,.0f} % is above {_BEST_EFFICIENCY_PCT} %, too good to be true; {cause}"
    elif cured_by(0.001):
        yield f"efficiency of {percent:.2f} % is far too low; {_WATTS}"
    elif on_pulses and percent < 40 and cured_by(0.5):
        yield f"efficiency of {percent:.0f} % is low; before blaming the pump, rule out {_KYZ}"
    elif percent < _POOR_EFFICIENCY_PCT:
        yield f"efficiency of {percent:.0f} % is very low; check the lift, the flow's unit, and for a closed valve"
