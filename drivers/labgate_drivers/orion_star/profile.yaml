name: orion-star
summary: Thermo Scientific Orion Star pH meters
basis: another driver, with one captured reply
sources:
  - "ebbcarbon/openalk: lib/services/ph/orion_star.py"
notes: |
  It is written for the A215 in its pH mode. In another mode the reply has other fields, and gives no value. Meters
  with two channels are unconfirmed.

  Switch off "Export Data" and "DataLog" on the meter, or it sends lines that nobody has asked for.

  The reply does not say whether the reading has settled. To store a settled pH under a sample's id, start
  `Register Reading` with the property `Steady`, such as `pH within 0.02 for 10 s`.

  The meter may take several seconds to answer. If yours takes longer than 8 s, raise `reply_time`.
period: 2
options:
  reply_time: {default: 8, limits: [1, 600], description: The most seconds that a reading takes}
link: {terminator: CR, echo: true, prompt: ">"}
nameplate: {manufacturer: Thermo Scientific}
identify:
  ask: GETMEAS
  reply: "{model},{serial},{software},{*},{*},{*},CH-1,pH,{ph},pH,{voltage},{voltage_unit},{temperature},{temperature_unit},{*}"
  timeout: "{reply_time}"
capabilities:
  pH:
    kind: sensor
    unit: pH
    limits: [-2, 20]
    value: ph
    compensation: Temperature
    raw: Voltage
  Temperature:
    kind: sensor
    unit: degC
    value: temperature
  Voltage:
    kind: sensor
    description: The electrode's voltage
    unit: mV
    value: voltage
