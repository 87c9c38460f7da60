"""What the probe may send. Each query reaches whatever is on the link, so it must be harmless to every dialect."""

import re

from labgate.sdk.simulation.modbus import with_crc

SEVEN_BITS = bytes(range(128)) * 2
_START = rb"(?:^|[\r\n])"
_HARMS = {
    rb"^(?:\s|$)": "it starts with no command, and could set off one that was left unfinished",
    rb"(?i)[TZCPL]": "it holds T, Z, C, P or L, on which some balances act alone",
    rb"\x1b(?!x)": "it holds an ESC that could work a balance's keys",
    rb"\x02": "it holds STX, which starts a command of a pump's Safe mode",
    rb"%": "it holds %, which starts a program on a CNC control",
    rb"@": "it holds @, which resets a balance",
    rb"[\x11-\x14]": "it holds a character of flow control",
    _START + rb"[0-9*E]": "it starts with a digit, * or E, as commands to pumps and CNC controls do",
    _START + rb"(?i:R|U|ON|OFF|SI?R|SIRU|SU1|K[01]?(?: .*)?|D .*|M[0-9]+ .*)[\r\n]": "it is a command to a balance",
    _START + rb"(?i:RUN|DI[AR]|FUN|SAF|BUZ|DIN|ROM)": "it is a command to a pump",
    rb"\{M..[0-9A-F]": "it is a write to a thermostat",
    _START + rb"!(?!ERROR\r)": "it is a command to a plate reader",
}


def is_modbus(query: bytes) -> bool:
    return len(query) >= 4 and with_crc(query[:-2]) == query


def harm_in(query: bytes) -> str:
    """Why it must not be sent, or nothing. An instrument with 7 data bits does not see bit 7."""
    if is_modbus(query) and query[1] not in (1, 2, 3, 4):
        return "it is a Modbus request that is no read"
    seen = query.translate(SEVEN_BITS)
    return next((harm for pattern, harm in _HARMS.items() if re.search(pattern, seen)), "")
