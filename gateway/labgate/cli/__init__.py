"""The `labgate` command. Each command imports what it needs when it runs, so that the others start quickly."""

import gc

from labgate.service import STARTING_THRESHOLDS


def main() -> None:
    gc.set_threshold(*STARTING_THRESHOLDS)
    try:
        from labgate.cli.app import app
        from labgate.cli.errors import reported

        with reported():
            app(prog_name="labgate")
    except KeyboardInterrupt:
        raise SystemExit(130) from None
