"""The good input that cases are made from."""

import json
import re
from datetime import datetime

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding

from tests.harness.shared import ROOT
from tests.profiles.support import CATALOGUE, EXAMPLES


def examples(pattern, language, holding=""):
    texts = (page.read_text() for page in sorted(ROOT.glob(pattern)))
    blocks = (block for text in texts for block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    return [block.encode() for kind, block in blocks if kind == language and holding in block]


def _certificate():
    key, name = Ed25519PrivateKey.from_private_bytes(bytes(32)), x509.Name.from_rfc4514_string("CN=client")
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, datetime(2026, 1, 1), datetime(2036, 1, 1))
    return [certificate.sign(key, None).public_bytes(each) for each in (Encoding.PEM, Encoding.DER)]


CERTIFICATE = _certificate()
PROFILES = [
    *(each.encode() for each in EXAMPLES),
    *examples("docs/drivers.md", "yaml", "capabilities:"),
    b"""
link: {terminator: CR, reply_terminator: CRLF}
capabilities:
  CurrentWeight:
    kind: scale
    unit: g
    limits: [-10, 500]
    value: {ask: W, reply: "W {}", scale: 0.01, offset: -5, no_reading: {"-9999": under range, "E {*}": busy}}
    negative: {ask: S, reply: "S{}", on_value: M, off_value: P}
    steady: {within: 0.02, seconds: 0.1}
    zero: {send: Z, expect: "OK {*}"}
  Valve: {kind: switch, switch: {send_on: OPEN, send_off: SHUT}}
  Flow: {kind: controller, unit: L/h, setpoint: {ask: F, send: "F {:+06.1f}"}}
""",
]
ALL_PROFILES = [*PROFILES, *(path.read_bytes() for path in CATALOGUE.values())]
SEQUENCES = [
    *(each + b"#Volume=2.5\n#Soak=1 min\n" for each in examples("docs/sequences.md", "text", "repeat {")),
    b"""parameter N = 2
repeat $N:
  set Position to Waste
  repeat 3x
    wait until Flow total above 5 mL timeout 1 h 30 min
    reset Flow total
  wait until Door is open
set Timer to 0:30:00
switch Timer on
wait until Timer is off
wait until Voltage below {N}
run Vent
on abort: close Door
#N=3
""",
]
"""For the dosing station of tests/control."""
FRAMES = {
    path.stem: [json.loads(row)["frame"].encode("latin-1") for row in path.read_text().splitlines()]
    for path in sorted(ROOT.glob("tests/drivers/frames/*.jsonl"))
    if path.stem != "laumas-tlb"
}
"""Those of the balances. The other instruments' unusual replies, which no simulator sends unprovoked, follow."""
FRAMES |= {
    "haas-serial": [
        b"\x02%b\x17\r\n>" % each
        for each in (b"STATUS, BUSY", b"UNKNOWN", b"PROGRAM, MDI, ALARM ON, PARTS, 0", b"MODE, (ZERO RET)")
    ],
    "huber-pb": [b"{S%b\r\n" % each for each in (b"0A0300", b"05FFFF", b"017FFF", b"07C504", b"0F7FFF", b"400000")],
    "ika-namur": [b"IN_PV_4\r\n", b"IKARET\r\n", b"0.0 1\r\n"],
    "julabo": [b"---.--\r\n", b"-05 WORKING SENSOR ALARM\r\n", b"-11 VALUE TOO LARGE\r\n", b"01 MANUAL START\r\n"],
    "new-era-pump": [
        b"\x0200%b\x03" % each for each in (b"A?R", b"A?S", b"S?NA", b"I?IGN", b"S?OOR", b"P", b"I03", b"SI9999.W0.5UL")
    ],
    "spectramax": [*(b"FAIL\t%d\r\n>" % each for each in (105, 107, 401)), b"OK\r\n>\r\nOPEN\r\nMEASURING\r\n>"],
}
BLOBS = {
    "new-era-pump": [
        *examples("docs/drivers/new-era-pump.md", "", "phase"),
        b"dia 4.7\nvol ul\nal 1\nphase a\nfun lps\nphase\nrat 30 um\nvol 2\ndir inf\nphase\nfun inc\nrat 1\nvol 1\n"
        b"dir stk\nphase\nfun pas 0.5\nphase\nfun lop 3\nphase\nfun cld\nphase\nfun jmp a ; for ever\n",
        b"PHN 1\nFUN RAT\nRAT 1.5 MM\nVOL 0.1\nDIR WDR\nDIR REV\nPHN 2\nFUN FIL\nRAT 1 MH\nPHN 3\nFUN IF 1\nCLD INF\n",
    ],
    "watlow-f4": [
        b"ramp to 40 in 2 s\nend at 25\n",
        *examples("docs/drivers/watlow-f4.md", "text", "soak"),
        b"events 1, 2\nramp to -5.5 at 2/min # slowly\nsoak 1.5 h guaranteed\nrepeat last 2 steps 3 times\nend all off",
    ],
    "spectramax": [b"wavelength 600\n"],
    "haas-serial": [
        b"%\nO01234 (BRACKET)\nG00 X1.5 Y-2.\nM30\n%\n",
        "o12 (Größe; 1)\r\nN1 E1;\r\nDPRNT[O1]\r\nM30".encode(),
    ],
}
PROPERTIES = {
    "new-era-pump": [b"Volume=250 uL\nRate=30 uL/h\nDirection=withdraw\nDiameter=4.7", b"Volume=1E-2\nRate=1.5"],
    "spectramax": [b"Wavelength=600.0 nm"],
}
