"""Says why the broker is not connected, in the log and in `status`."""

import logging
import ssl
import sys
from pathlib import Path
from typing import Any

from pumpmon.config.outlets import Broker
from pumpmon.fault_log import FaultLog
from pumpmon.store.mqtt_note import MqttNote

log = logging.getLogger("pumpmon")

_AGAIN = "It is tried again and again"


class Trouble:
    """Follows each attempt to connect. paho passes no error to a callback, but calls it while it handles the error."""

    def __init__(self, broker: Broker, spool: Path) -> None:
        self._broker = broker
        self._fault = FaultLog(f"MQTT broker {broker}", "is connected")
        self._note = MqttNote(spool)
        self._was_accepted = False
        self._refusal: str | None = None  # why the broker or TLS ended this attempt
        self._logged: set[str] = set()  # the refusals since the last good connection

    def connected(self) -> None:
        self._was_accepted = True
        self._logged.clear()
        self._note.write("")
        self._fault.end()

    def refused(self, reason: object) -> None:
        self._refusal = f"refuses the connection: {reason}"

    def notice_tls_error(self, *_: Any) -> None:
        """Take paho's log, which is the only sign of a certificate that TLS 1.3 refuses after the handshake."""
        error = sys.exception()
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            words = getattr(error, "verify_message", None) or str(error.reason).lower().replace("_", " ")
            self._refusal = f"TLS failed: {words}"

    def failed(self, *_: Any) -> None:
        self.notice_tls_error()
        self._end_attempt(f"cannot be reached: {getattr(sys.exception(), 'strerror', None) or 'no answer'}")

    def lost(self) -> None:
        if self._was_accepted:
            self._end_attempt("the connection was lost")
        elif self._broker.uses_tls:
            self._end_attempt("the TLS connection ended with no answer, as it may if a client certificate is refused")
        else:
            self._end_attempt('the connection ended with no answer, as it does if the port needs "mqtts://"')

    def _end_attempt(self, otherwise: str) -> None:
        reason = self._refusal or otherwise
        self._note.write(reason)
        # A refusal does not pass by itself, so it is logged even when an outage has been logged before it.
        if self._refusal and self._fault.reason and reason not in self._logged:
            log.warning("MQTT broker %s: %s. %s", self._broker, reason, _AGAIN)
        self._fault.start(f"{reason}. {_AGAIN}")
        self._logged.add(reason)
        self._was_accepted, self._refusal = False, None

    def close(self) -> None:
        self._note.close()
