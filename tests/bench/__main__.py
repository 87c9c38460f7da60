"""Measures labgate beside a bare asyncua relay, in alternating runs. `lost` is the worst run; the rest are medians."""

from tests.bench.comparing import main
from tests.bench.measuring import measure
from tests.bench.subjects import Gateway, Relay

if __name__ == "__main__":
    main("tests.bench", __doc__, "balance", measure, (Relay(), Gateway()))
