"""The `labgate` command. Each command imports what it needs when it runs, so that the others start quickly."""

import gc

USUAL_THRESHOLDS = gc.get_threshold()


def main() -> None:
    gc.set_threshold(20_000)  # At the usual one, the search for cycles takes an eighth of the start.
    try:
        from labgate.cli.app import app
        from labgate.cli.errors import reported

        with reported():
            app(prog_name="labgate")
    except KeyboardInterrupt:
        raise SystemExit(130) from None
