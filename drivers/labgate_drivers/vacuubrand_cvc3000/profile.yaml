capabilities: {X: {kind: sensor, value: {ask: X}}}
