"""Why Apprise could not send. Its log and its errors can quote a URL, so only codes are taken from them."""

import logging
import os
import re
import smtplib
import socket
import ssl
import sys
import threading
from collections.abc import Callable

UNKNOWN = "the service did not take the message"
NO_ANSWER = "the server does not answer"


class _Listener(logging.Handler):
    """Apprise returns only False, but logs while it handles the error."""

    def __init__(self) -> None:
        super().__init__()
        self.heard = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(self.heard, "reason", None) == "":
            self.heard.reason = _of_error(sys.exception()) or _of_record(record)


_listener = _Listener()


def keep_out_of_the_log() -> None:
    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(_listener)
    logging.getLogger("apprise").setLevel(logging.DEBUG)


def why_not(send: Callable[[], bool]) -> str:
    """Empty if it succeeds."""
    _listener.heard.reason = ""
    try:
        return "" if send() else _listener.heard.reason or UNKNOWN
    except Exception as error:
        return _of_error(error) or f"Apprise failed with {type(error).__name__}"


def _of_record(record: logging.LogRecord) -> str:
    if record.levelno < logging.WARNING:
        return ""
    try:
        status = re.search(r"\berror[=:] ?([345]\d\d)\b", record.getMessage())
    except (TypeError, ValueError):
        return ""
    return f"the server answered with HTTP status {status[1]}" if status else ""


def _of_error(error: BaseException | None) -> str:
    match error:
        case None:
            return ""
        case smtplib.SMTPAuthenticationError():
            return "the mail server refused the user name or the password"
        case smtplib.SMTPRecipientsRefused():
            return "the mail server refused the recipient"
        case smtplib.SMTPResponseException():
            return f"the mail server answered with code {error.smtp_code}"
        case smtplib.SMTPNotSupportedError():
            return "the mail server does not offer the encryption or the login that the URL asks for"
        case ssl.SSLCertVerificationError():
            return "the server's certificate is not trusted, has expired, or is for another name"
        case ssl.SSLError():
            return "no TLS connection could be made"
        case socket.gaierror():
            return "the server's name cannot be resolved"
        case TimeoutError():
            return NO_ANSWER
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
    is_cut_off = isinstance(error, smtplib.SMTPServerDisconnected | ConnectionError)
    return _of_error(error.__cause__ or error.__context__) or "the server closed the connection" * is_cut_off
