"""What special bowl and impeller materials take off a catalogue curve. Source: Armstrong F51.183, section 7."""

MATERIALS = ("standard", "bronze", "steel", "stainless", "ni-resist")

# Bronze bowls, steel bowls, bronze impellers, steel impellers. Stainless and Ni-Resist count as steel.
_ROWS: dict[str, tuple[float | None, ...]] = {
    "4HO": (0.96, None, 0.99, 0.94),
    "8JK": (0.98, 0.97, 1.00, 0.95),
    "10DK": (0.98, 0.98, 0.99, 0.95),
    "12LK": (0.98, 0.96, 1.00, 0.96),
    "12FK 14LK 15DK 16MK": (0.99, 0.98, 1.00, 0.97),
    "18MKL 19FK 20MK": (1.00, 0.99, 1.00, 0.98),
}
PUMP_TYPES = {name: row for names, row in _ROWS.items() for name in names.split()}


def material_multiplier(pump_type: str, bowl: str = "standard", impeller: str = "standard") -> float:
    """The bowl's multiplier × the impeller's. "bronze" is any bronze but the standard impeller's.

    >>> round(material_multiplier("10DK", bowl="bronze", impeller="bronze"), 4)
    0.9702
    """
    row = PUMP_TYPES.get(pump_type.upper())
    if row is None:
        raise ValueError(f'the pump type "{pump_type}" is not in the table, which has {", ".join(PUMP_TYPES)}')
    multiplier = 1.0
    for part, material, (bronze, steel) in (("bowl", bowl, row[:2]), ("impeller", impeller, row[2:])):
        if material not in MATERIALS:
            raise ValueError(f'the {part} material "{material}" is not one of {", ".join(MATERIALS)}')
        factor = {"standard": 1.0, "bronze": bronze}.get(material, steel)
        if factor is None:
            raise ValueError(f"the table has no {material} {part} for a {pump_type}")
        multiplier *= factor
    return multiplier


def with_material(flow_gpm: float, head_ft: float, efficiency: float, multiplier: float) -> tuple[float, float, float]:
    """Flow, head and efficiency at the best efficiency point, each × the multiplier. Shut-off head is unchanged.

    >>> [round(value, 3) for value in with_material(725, 38, 0.81, 0.99)]
    [717.75, 37.62, 0.802]
    """
    return flow_gpm * multiplier, head_ft * multiplier, efficiency * multiplier
