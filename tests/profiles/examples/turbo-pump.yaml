name: turbo-pump
address: {range: [1, 255]}
link:
  terminator: CR
  frame: "{address:03d}{}{checksum:03d}"
  checksum: sum
  refusals: {"10{*:3}06_RANGE": the value is out of range, "10{*:3}06NO_DEF": it has no such parameter}
capabilities:
  Speed:
    kind: sensor
    unit: Hz
    value: {ask: "0030902=?", reply: "1030906{:6}"}
  Pressure:
    kind: sensor
    unit: mbar
    value: {ask: "0074002=?", reply: "1074006{:mmmmee bias 20}"}
  Pumping:
    kind: switch
    switch: {ask: "0001002=?", reply: "1001006{:6}", send: "1001006{:06d}", expect: "1001006{:6}", on_value: 111111}
