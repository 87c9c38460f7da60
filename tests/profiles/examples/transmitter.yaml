link: {kind: modbus, write_function: 16}
capabilities:
  CurrentWeight:
    kind: scale
    unit: kg
    value: {holding: 9, type: int32, scale: 0.01}
    stable: {holding: 6, bit: 11}
    overload: {holding: 6, bit: 3}
    tare: {holding: 5, write: 7}
    zero: {holding: 5, write: 8}
