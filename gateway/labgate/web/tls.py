"""The page's certificate."""

import ssl
from datetime import UTC, datetime

from labgate.config.mapping import TlsConfig
from labgate.runtime.attention import Entry, Item
from labgate.runtime.core.events import Severity
from labgate.security import SecurityError, certificates
from labgate.security.own import WARN_BEFORE_EXPIRY


class Tls:
    def __init__(self, config: TlsConfig) -> None:
        """Raises SecurityError."""
        self._path = config.certificate
        self._ends = certificates.read_certificates(config.certificate)[0].not_valid_after_utc
        certificates.read_file(config.key)
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            self.context.load_cert_chain(config.certificate, config.key, password="")
        except OSError:
            raise SecurityError(
                f"web.tls: {config.key} must be the key of {config.certificate}, both in PEM form and with no password"
            ) from None

    def items(self) -> list[Item]:
        left = self._ends - datetime.now(UTC)
        is_over = left.total_seconds() <= 0
        cause = f"the page's certificate {'expired' if is_over else 'expires'} on {self._ends:%Y-%m-%d}"
        severity, remedy = Severity.ERROR if is_over else Severity.WARNING, f"Replace {self._path}, and restart"
        entry = Entry("certificate", "", severity, cause, remedy, "page", means_harm=is_over)
        return [Item(entry)] if left < WARN_BEFORE_EXPIRY else []
