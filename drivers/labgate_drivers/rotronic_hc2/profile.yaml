name: rotronic-hc2
summary: Rotronic HygroClip 2 humidity and temperature probes
basis: captures, other drivers
sources:
  - "WildernessLabs/Meadow.Foundation: Sensors.Atmospheric.HC2/Driver/HC2.Serial.cs"
notes: |
  It is written for HC2 and HC2A probes, which talk RO-ASCII. It only reads.

  Every probe answers the address 99, so use it only with one probe on the line. On a bus, give each probe's own address.

  A probe sends dashes for a second or two after it is switched on, and the values are Bad for that time. The model
  that is shown is the name that the probe gives itself.

  These points are unconfirmed:

  - What the alarm fields mean. One that is not 0 shows in DeviceHealth, and the values stay Good.
  - Transmitters and handhelds with two probes. Only the first probe of a reply is read.
period: 2
address: {range: [0, 99], default: 99, any: 99}
link:
  baud: 19200
  terminator: CR
  timeout_ms: 1500
  echo: true
  command_frame: "{{ {address:02d}{}}}"
  reply_frame: "{{{kind:1}{address:02d}{}{checksum:uint8}"
  reply_checksum: {modulo: 64, offset: 32}
requests:
  RDD: "rdd {*};{rh};{rh_unit};{rh_alarm};{*};{t};{t_unit};{t_alarm};{*}"
nameplate: {manufacturer: Rotronic}
identify:
  - {ask: RDD, reply: "rdd {*};{*}"}
  - ask: RDD
    reply: "rdd {*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{*};{software};{serial};{model};{*};"
    optional: true
capabilities:
  Humidity:
    kind: sensor
    description: Relative humidity
    unit: "%"
    limits: [0, 100]
    value: rh
    no_reading: &dashes {"--{*}": the probe gives no value, "-.{*}": the probe gives no value, "-": the probe gives no value}
    alarms: {field: rh_alarm, is_not: 0, reason: the humidity alarm is on}
  Temperature:
    kind: sensor
    unit: degC
    value: t
    no_reading: *dashes
    alarms: {field: t_alarm, is_not: 0, reason: the temperature alarm is on}
