name: mettler-sevencompact
summary: Mettler Toledo SevenCompact pH meters, by their printer output
basis: captures of one meter
sources:
  - "chumpon-asaneerat/NSerialCommTools: Documents/LuckyTex Devices/PH Meter"
notes: |
  The meter takes no commands. Each report that it prints at an endpoint becomes a result, with `pH`, `Temperature`,
  `Compensation`, `Endpoint`, `Name`, `Date` and `Time`. The lines that it sends while it measures are no results.

  The report has no labels, so its [layout](../layouts.md) goes by their order: the date as `20-Feb-2023`, the time, the
  pH, the temperature, the kind of endpoint and a name. A report in another print format, date format or mode is
  stored as a failed result. The line settings, and the menu settings that give this report, are unconfirmed.

  The name is taken as the sample's id, unless it is `Blank`. If your meter prints the same name for every sample,
  give `names_sample: false`.
options:
  names_sample: {default: true, description: Whether the last line of a report is the sample's id}
link: {encoding: cp437}
nameplate: {manufacturer: Mettler Toledo, model: SevenCompact}
capabilities:
  Reports:
    kind: records
    description: Waits for the meter's next report
    begins: "{day:d}-{month:name}-{year:d}"
    lines: 6
    ignore: "{}pH {temperature:.1f}{unit} {*}"
    errors: {"{*}pH {temperature:.1f}{unit} {*}": a line was cut short by the next reading}
    date_form: DD-MMM-YYYY
    sample: {line: 6, no_reading: Blank, when: {names_sample: true}}
    fields:
      pH: {line: 3, match: "{}pH", unit: pH}
      Temperature: {line: 4, match: "{}{unit} {*}", unit: degC}
      Compensation: {line: 4, match: "{*} {}", type: text}
      Endpoint: {line: 5, type: text}
      Name: {line: 6, type: text}
      Date: {line: 1, type: date}
      Time: {line: 2, type: time}
