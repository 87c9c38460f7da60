name: gauges
options:
  channels: {type: integer, default: 2, limits: [1, 6]}
link:
  terminator: CR
  reply_terminator: CRLF
  ack: "{ACK}"
  enquiry: "{ENQ}"
  refusals: {"{NAK}": it does not know the command}
alarms: {ask: ERR, digits: {1: controller fault, 2: hardware is missing}}
capabilities:
  "Pressure{n}":
    count: "{channels}"
    kind: sensor
    unit: mbar
    value:
      ask: "PR{n}"
      reply: "{status},{}"
      unit: {ask: UNI, codes: {0: mbar, 1: Torr, 2: Pa}}
      faults: {field: status, codes: {1: under range, 2: over range, 5: no sensor}}
