name: pfeiffer-tpg
summary: Pfeiffer TPG 261, 262, 361, 362 and 366 gauge controllers
basis: other drivers, an emulator
sources:
  - "CINF/PyExpLabSys: PyExpLabSys/drivers/pfeiffer.py"
  - "labmcp-pfeiffer-tpg 0.1.2: its driver and its emulator"
notes: |
  Set the protocol of a TPG 36x to `AUTO` or `MNE`. These models also listen on TCP port 8000. A TPG 26x does not say
  its model or its serial number.

  The panel may show any unit of pressure. While it shows volts, the values are Bad. The controller sends a number
  even with no gauge, so only its status makes a value Good. A channel that the model lacks reads Bad_NoData.

  labgate only reads. **It never switches a gauge on**, since a high pressure can damage one.
options:
  channels: {type: integer, default: 2, limits: [1, 6], description: How many gauges are read}
link:
  terminator: CR
  reply_terminator: CRLF
  ack: "{ACK}"
  enquiry: "{ENQ}"
  refusals: {"{NAK}": it does not accept the command}
setup: "{ETX}" # It ends the stream of readings that follows power-up.
identify:
  - {ask: PNR, reply: "{software}"}
  - {ask: AYT, reply: "{model},{*},{serial},{*},{*}", optional: true}
nameplate: {manufacturer: Pfeiffer Vacuum}
capabilities:
  "Pressure{n}":
    count: "{channels}"
    kind: sensor
    unit: mbar
    value:
      ask: "PR{n}"
      reply: "{status:d},{:.4E}"
      optional: true
      unit: {ask: UNI, codes: {0: mbar, 1: Torr, 2: Pa, 3: mTorr, 4: hPa, 5: V}}
    faults:
      field: status
      codes:
        1: under range
        2: over range
        3: the sensor has a fault
        4: the sensor is switched off
        5: no sensor
        6: the sensor is not identified
