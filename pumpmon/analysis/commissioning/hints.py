"""Names the likely set-up mistake where a pump's figures disagree.

The input power is set against each thing that can check it: volts and amps, the energy counters, the
motor's rating and the water power. Most mistakes leave a telltale ratio, such as 1000 for W in place of
kW, 1.732 for line-to-neutral volts, or 2 for a KYZ counter that counts both edges of a pulse.

A kW that is a third of what volts and amps give means one reversed CT, and a negative kW means that all are. Power
far below the motor's rating means a missing CT ratio. Power with no flow points to the flow's address or order, or to
too low an `idle_power`. Water that is pumped while `running` reads 0 points to that point's address or bit.
"""

from collections.abc import Iterator, Mapping

from pumpmon import formulas
from pumpmon.analysis.commissioning.working import losses_of
from pumpmon.config.pumps import Pump
from pumpmon.config.sums import Sum
from pumpmon.formulas.electrical import ROOT_THREE
from pumpmon.measure.plant import Plant
from pumpmon.measure.sample import STOPPED, Inputs, Sample
from pumpmon.units import rounded

# A ratio is taken for a factor if it is within one of these shares of it.
_TOLERANCE = 0.1
_COUNTER_TOLERANCE = 1.5 * _TOLERANCE  # a counter's rate is a mean over a while, and the meter's is of one moment
_KYZ_TOLERANCE = 0.15
_THIRD_TOLERANCE = 0.25  # the three phases do not carry equal power
_THOUSAND_TOLERANCE = 0.5  # no other mistake comes near to that factor
_VOLTS_TOLERANCE = 0.04

# A power that is out by more than these ratios may be missing its CT ratio.
_CT_METER_UNDER, _CT_METER_OVER = 0.2, 4  # the meter's power over that from volts and amps
_CT_COUNTER_UNDER = 0.3  # a counter's rate over the meter's power
_CT_EFFICIENCY_OVER = 3  # the water power over the input power
# Beyond these ratios, the power is in the wrong unit.
_WATTS_EFFICIENCY_OVER = 300
_WATTS_LOAD_OVER = 100

_BEST_EFFICIENCY_PCT = 90  # wire to water; a higher figure is not believed
_POOR_EFFICIENCY_PCT = 20
_LEAST_USUAL_EFFICIENCY, _MOST_USUAL_EFFICIENCY = 0.4, 0.88
_LEAST_USUAL_LOAD, _MOST_USUAL_LOAD = 0.25, 1.35  # the input power over the motor's rating
_NEUTRAL_VOLTS = (120, 277, 347)  # line to neutral on 208, 480 and 600 V. No usual supply has these line to line

# Less than these counts as none.
_LEAST_FLOW_GPM = 0.01
_LEAST_WATER_HP = 1e-6
_LEAST_PUMPING_KW = 0.1  # of water power, for a pump that counts as stopped to be called running

_NEUTRAL = (
    'the volts look line-to-neutral (a factor of 1.732): set volts_between = "line-neutral", or read them line to line'
)
_WATTS = "a factor of 1000 means W for kW, or the reverse: check the unit and scale of the power point"
_CT_RATIO = (
    "the CT ratio may be missing: set it in the meter, in the KYZ multiplier, or as the scale of each power, "
    "energy and amps point"
)
_KYZ = "a KYZ factor of 2: check whether the counter counts both edges, and counts_per_revolution or counts_per_pulse"


def hints(pump: Pump, sample: Sample, counter_kw: Mapping[str, float]) -> list[str]:
    """Return a message for each likely mistake that a sample shows, with no repeats.

    `counter_kw` holds the rate of each energy counter that was watched for long enough.
    """
    return list(dict.fromkeys(_hints(pump, sample, counter_kw)))


def _hints(pump: Pump, sample: Sample, counter_kw: Mapping[str, float]) -> Iterator[str]:
    plant = Plant(pump)
    values = plant.with_constants(sample.inputs)
    direct_kw = plant.power_kw(values)  # from the meter, or from volts and amps, but not from a counter
    if plant.is_reversed(values):
        cause = "check the sign of each term" if isinstance(pump.power, Sum) else "the CTs are probably reversed"
        yield f"power is negative ({values.meter_kw:.1f} kW): {cause}"
    yield from _against_volts_and_amps(pump, plant, values)
    if note := losses_of(pump, sample).losses_note:
        yield note
    if direct_kw:
        yield from _against_counters(direct_kw, counter_kw)
    taken_as_lines = pump.phases == 3 and pump.volts_between == "lines" and values.meter_kw is None
    if taken_as_lines and any(_near(values.volts or 0, volts, _VOLTS_TOLERANCE) for volts in _NEUTRAL_VOLTS):
        yield f"at {values.volts:.0f} V, {_NEUTRAL}"

    candidates = (direct_kw, sample.input_kw, *counter_kw.values())
    if kw := next((each for each in candidates if each is not None), None):
        is_from_pulses = direct_kw is None and pump.kyz is not None and values.energy_kwh is None
        is_from_line_volts = direct_kw is not None and taken_as_lines
        if sample.status == STOPPED:
            yield from _against_being_stopped(pump, sample, kw)
        else:
            yield from _against_motor(pump, sample, kw)
            yield from _against_water(sample, kw, is_from_pulses, is_from_line_volts)


def _near(ratio: float, factor: float, tolerance: float = _TOLERANCE) -> bool:
    return abs(ratio / factor - 1) <= tolerance


def _is_out_by_1000(ratio: float) -> bool:
    return _near(ratio, 1000, _THOUSAND_TOLERANCE) or _near(ratio, 0.001, _THOUSAND_TOLERANCE)


def _against_volts_and_amps(pump: Pump, plant: Plant, values: Inputs) -> Iterator[str]:
    metered = plant.at_the_wire(abs(values.meter_kw)) if values.meter_kw else None
    electrical = plant.electrical_kw(values)
    if metered and electrical and max(metered, electrical) > pump.idle_kw and not _near(metered / electrical, 1):
        formula = "1.732 × V × I × PF" if pump.phases == 3 else "V × I × PF"
        cause = _meter_cause(metered / electrical)
        yield f"the meter says {rounded(metered)} kW but {formula} is {rounded(electrical)} kW; {cause}"


def _meter_cause(ratio: float) -> str:
    """Name the likely mistake, from the meter's power over that from volts and amps."""
    if _near(ratio, ROOT_THREE):
        return _NEUTRAL
    if _near(ratio, 1 / ROOT_THREE):
        return "that is a factor of 1.732: check phases and volts_between"
    if _is_out_by_1000(ratio):
        return _WATTS
    if _near(ratio, 1 / 3, _THIRD_TOLERANCE):
        return "a third of the power points to one reversed CT, or to a single phase's register"
    if ratio > _CT_METER_OVER or ratio < _CT_METER_UNDER:
        return f"{_CT_RATIO}; else check each address and word order with `pumpmon probe`"
    return "check each address and word order with `pumpmon probe`, and that each CT is on its own phase"


def _against_counters(direct_kw: float, counter_kw: Mapping[str, float]) -> Iterator[str]:
    for key, rate in counter_kw.items():
        if not _near(rate / direct_kw, 1, _COUNTER_TOLERANCE):
            cause = _counter_cause(key, rate / direct_kw)
            yield f"{key} counts {rounded(rate)} kW but the meter says {rounded(direct_kw)} kW; {cause}"


def _counter_cause(key: str, ratio: float) -> str:
    """Name the likely mistake, from a counter's rate over the meter's power."""
    if key == "kyz" and (_near(ratio, 2, _KYZ_TOLERANCE) or _near(ratio, 0.5, _KYZ_TOLERANCE)):
        return _KYZ
    if _is_out_by_1000(ratio):
        return "a factor of 1000 means Wh for kWh, or the reverse"
    if ratio < _CT_COUNTER_UNDER:
        return _CT_RATIO
    return "check its scale or constants, and whether it meters other loads"


def _against_motor(pump: Pump, sample: Sample, kw: float) -> Iterator[str]:
    if not pump.motor_power:
        return
    load = kw / pump.motor_power
    start = f"{rounded(kw)} kW is {100 * load:,.0f} % of the motor's rating"
    # A pump on a drive may rightly draw little, so there a low load counts only if the efficiency is too good.
    is_too_efficient = (sample.efficiency_pct or 0) > _BEST_EFFICIENCY_PCT
    if load > _WATTS_LOAD_OVER:
        yield f"{start}; {_WATTS}"
    elif load > _MOST_USUAL_LOAD:
        yield f"{start}; check motor_power and the meter's scale, and whether it meters other loads"
    elif load < _LEAST_USUAL_LOAD and (pump.speed is None or is_too_efficient):
        yield f"{start}; {_CT_RATIO}"


def _water_kw(sample: Sample) -> float | None:
    if not sample.water_hp or sample.water_hp < _LEAST_WATER_HP:
        return None
    return formulas.hp_to_kw(sample.water_hp)


def _against_being_stopped(pump: Pump, sample: Sample, kw: float) -> Iterator[str]:
    """Yield a hint if a pump that counts as stopped has the efficiency of one that is running."""
    if (water_kw := _water_kw(sample)) is None:
        return
    percent = 100 * (water_kw / kw)
    if sample.inputs.running == 0:
        if percent > _POOR_EFFICIENCY_PCT and kw > pump.idle_kw:
            yield f"water is moving under {rounded(kw)} kW, but `running` reads 0; check its address and bit"
    elif _POOR_EFFICIENCY_PCT < percent < _BEST_EFFICIENCY_PCT and water_kw > _LEAST_PUMPING_KW:
        yield f"water is moving, but {kw:.2f} kW counts as stopped; for a small pump, set idle_power lower"


def _against_water(sample: Sample, kw: float, is_from_pulses: bool, is_from_line_volts: bool) -> Iterator[str]:
    """Yield a hint if a running pump has no flow, or an efficiency that is hard to believe."""
    if sample.flow_gpm is not None and sample.flow_gpm < _LEAST_FLOW_GPM:
        advice = "check the flow's address and word order, or raise idle_power if it is stopped"
        yield f"{rounded(kw)} kW with no flow: {advice}"
    if (water_kw := _water_kw(sample)) is None:
        return
    efficiency = water_kw / kw
    percent = 100 * efficiency

    def is_usual_with_power_times(factor: float) -> bool:
        return _LEAST_USUAL_EFFICIENCY <= efficiency / factor <= _MOST_USUAL_EFFICIENCY

    if percent > _BEST_EFFICIENCY_PCT:
        if is_from_pulses and is_usual_with_power_times(2):
            cause = f"this may be {_KYZ}"
        elif is_from_line_volts and is_usual_with_power_times(ROOT_THREE):
            cause = _NEUTRAL
        elif efficiency > _WATTS_EFFICIENCY_OVER:
            cause = _WATTS
        elif efficiency > _CT_EFFICIENCY_OVER:
            cause = _CT_RATIO
        else:
            cause = "check the lift, the flow's unit and the power's scale"
        yield f"efficiency of {percent:,.0f} % is above {_BEST_EFFICIENCY_PCT} %, too good to be true; {cause}"
    elif is_usual_with_power_times(0.001):
        yield f"efficiency of {percent:.2f} % is far too low; {_WATTS}"
    elif is_from_pulses and percent < 100 * _LEAST_USUAL_EFFICIENCY and is_usual_with_power_times(0.5):
        yield f"efficiency of {percent:.0f} % is low; before blaming the pump, rule out {_KYZ}"
    elif percent < _POOR_EFFICIENCY_PCT:
        yield f"efficiency of {percent:.0f} % is very low; check the lift, the flow's unit, and for a closed valve"
