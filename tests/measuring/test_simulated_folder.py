"""`labgate simulate` on a mapping with a folder."""

import json
from contextlib import ExitStack

from labgate.cli.commands.simulation.site import Site
from labgate.config import load_mapping
from labgate.sdk.layouts.reading import Reader
from tests.harness import eventually


async def test_it_writes_files_that_fit_the_options_but_not_among_real_ones(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "real/a.csv").touch()
    options = {"pattern": "KF_*.csv", "each_row": True, "decimal_mark": ",", "sample": "Probe", "fields": ["Water"]}
    entries = {name: {"driver": "file-drop", "link": f"folder:./{name}", "options": options} for name in ("a", "real")}
    (tmp_path / "site.yaml").write_text(json.dumps({"instruments": entries}))
    site = Site(load_mapping(tmp_path / "site.yaml"))
    assert "holds 'a.csv'" in site.left_out["real"]
    with ExitStack() as resources:
        site.plug(resources)
        simulated = site.instruments["a"]
        simulated.simulator.set("Water", "0.52")
        simulated.simulator.press_print()
        [path] = await eventually(lambda: list(tmp_path.glob("a/KF_*.csv")))
    [record] = Reader(simulated.config.options).file(path.read_bytes())
    assert (record.sample, str(record.values["Water"].value)) == ("S-001", "0.52")
