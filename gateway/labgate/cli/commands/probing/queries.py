"""All that the probe ever sends. Each query reaches whatever is on the link, so it must be harmless to every dialect.

So none holds T, Z, C, P or L, in either case and whatever bit 7 is: Toledo and Ohaus act on single letters, and P
switches an A&D off. None holds ESC before a capital (Sartorius, Ohaus), STX (a pump's Safe mode), % (a Haas program) or
flow control, and none starts with a digit, * (pumps) or E (Haas). None is a bare line end, which would set off a
command that someone else has left unfinished.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProbeQuery:
    data: bytes
    why_harmless: str
    drivers: tuple[str, ...]
    """Those that answer it, with the likeliest first."""
    reply: bytes | None = None
    """A pattern, where the reply has no shape of its own and tells only as the answer to this query."""

    @property
    def is_modbus(self) -> bool:
        return self.data.startswith(b"\x01\x03")


# The order matters. What is left in an instrument's buffer spoils the next query, so the first is one that ESC sets
# apart and whose CR LF clears the way for the others. VER does the same for the dialects that end in CR alone.
QUERIES = (
    ProbeQuery(b"\x1bx2_\r\n", "reads the serial number", ("sartorius-sbi",), rb" *[0-9]{6,12} *\r\n"),
    ProbeQuery(b"I4\r\n", "reads the serial number", ("mt-sics",)),
    ProbeQuery(b"NB\r\n", "reads the serial number", ("radwag",)),
    ProbeQuery(b"Q\r\n", "reads one weight", ("and-standard",)),
    ProbeQuery(b"Q100\r\n", "reads the serial number", ("haas-serial",)),
    ProbeQuery(b"{M1B****\r\n", "reads the serial number, which cannot be written", ("huber-pb",)),
    ProbeQuery(b"IN_NAME\r\n", "reads the name", ("ika-namur",), rb"[A-Za-z][ -~]{2,79}\r ?\n"),
    ProbeQuery(b"VER\r", "reads the firmware version", ("new-era-pump",)),
    ProbeQuery(b"IN_MODE_05\r", "reads whether it is running", ("julabo",), rb"[01]\r?\n"),
    ProbeQuery(b"!ERROR\r", "reads the last error", ("spectramax",)),
    # Modbus function 3 only reads. These registers were chosen so that the checksums keep to the rules too.
    ProbeQuery(
        bytes.fromhex("01 03 0078 0003 85D2"),
        "reads registers 120 to 122, the identity",
        ("eurotherm",),
        rb"\x01\x03\x06.{4}[\x22\x24].{3}",
    ),
    ProbeQuery(
        bytes.fromhex("01 03 0385 0001 95A7"),
        "reads register 901, the temperature scale",
        ("watlow-f4", "eurotherm"),
        rb"\x01\x03\x02\x00[\x00\x01].{2}",
    ),
    ProbeQuery(
        bytes.fromhex("01 03 0006 0008 A40D"),
        "reads registers 6 to 13, the weight",
        ("laumas-tlb", "eurotherm"),
        rb"\x01\x03\x10.{14}[\x00-\x0b][\x00-\x12].{2}",
    ),
)
