"""The ways a read can fail, in an operator's words."""

from pumpmon.errors import PumpmonError

_EXCEPTIONS = {
    1: "illegal function: the device has no such table; try input in place of holding, or the reverse",
    2: "illegal data address: the device has no register there",
    3: "illegal data value: the device does not accept a read of that size or place",
    4: "device failure: the device had an internal error",
    5: "acknowledge: the device needs more time",
    6: "device busy: try a pause between requests",
    8: "memory parity error: the device's memory is faulty",
    10: "gateway path unavailable: the gateway has no route to that unit id",
    11: "gateway target failed to respond: check the unit id, baud rate and wiring behind the gateway",
}


class ReadError(PumpmonError):
    """A request got no values."""


class LinkDown(ReadError):
    """The port or connection cannot be used."""


class NoReply(ReadError):
    """No sound reply came in time."""


class Refused(ReadError):
    """The device, or its gateway, answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X}, {_EXCEPTIONS.get(code, 'which the standard does not define')}")
        self.code = code

    @property
    def by_gateway(self) -> bool:
        return self.code in (10, 11)

    @property
    def is_busy(self) -> bool:
        return self.code == 6

    @property
    def blames_the_range(self) -> bool:
        """Whether the address or the size was refused, so that a smaller read might be accepted."""
        return self.code in (2, 3)
