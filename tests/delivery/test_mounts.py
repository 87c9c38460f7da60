"""Whether a share is mounted, from tables as Linux and its administrators write them."""

from pathlib import Path

import pytest

from labgate.config import load_mapping
from labgate.delivery import mounts
from labgate.delivery.courier import target_for
from labgate.delivery.parcels import Parcel, Undelivered
from labgate.store.deliveries import Position
from tests.store.support import NOON, result

FOLDER = Path("/mnt/my lims/in")
ROOT = "20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
SHARE = ROOT + "30 20 0:40 / /mnt/my\\040lims rw - cifs //lims/data rw\n"
NFS = SHARE.replace("cifs", "nfs4")
DISK = SHARE.replace("cifs", "ext4")
WAITING_AUTOMOUNT = SHARE.replace("cifs", "autofs")
BOUND_SHARE = SHARE + "31 30 0:40 /in /mnt/my\\040lims/in rw - cifs //lims/data rw\n"
BOUND_BARE = ROOT + "31 20 8:1 /mnt/my\\040lims/in /mnt/my\\040lims/in rw - ext4 /dev/sda1 rw\n"
BOUND_DISK = DISK + "31 30 8:17 /in /mnt/my\\040lims/in rw - ext4 /dev/sdb1 rw\n"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    for name in ("MOUNTED", "PLANNED"):
        monkeypatch.setattr(mounts, name, tmp_path / name)


def volume(table):
    mounts.MOUNTED.write_text(table)
    return mounts.volume_of(FOLDER)


@pytest.mark.parametrize(
    ("before", "now", "is_missing"),
    [
        (SHARE, ROOT, True),
        (DISK, ROOT, True),
        (SHARE, WAITING_AUTOMOUNT, True),
        (BOUND_SHARE, BOUND_BARE, True),
        (BOUND_DISK, BOUND_BARE, True),
        (SHARE, BOUND_SHARE, False),
        (BOUND_SHARE, SHARE, False),
        (BOUND_BARE, ROOT, False),
        (SHARE, NFS, False),
        (ROOT, SHARE, False),
        (ROOT, ROOT.replace("ext4", "xfs"), False),
    ],
)
def test_a_folder_stays_on_its_share(before, now, is_missing):
    assert bool(mounts.not_mounted(FOLDER, volume(now), volume(before))) == is_missing


def test_at_the_first_use_fstab_tells():
    mounts.PLANNED.write_text(
        "# a b c\n\nUUID=1 / ext4\n/swap none swap sw\n//lims/data\t/mnt/my\\040lims/ cifs nofail\n"
    )
    assert mounts.not_mounted(FOLDER, volume(ROOT), None) == "/mnt/my lims"
    assert not mounts.not_mounted(FOLDER, volume(SHARE), None)
    assert not mounts.not_mounted(Path("/mnt/my lims 2"), volume(ROOT), None)


def test_a_share_that_comes_over_the_folder_is_told(tmp_path):
    (tmp_path / "lab.yaml").write_text("deliver: {lims: {folder: out}}")
    target = target_for(load_mapping(tmp_path / "lab.yaml", {}).deliver["lims"])
    mounts.MOUNTED.write_text(ROOT)
    position, news = target.find(Position(7, NOON))
    assert not news
    mounts.MOUNTED.write_text(ROOT + f"30 20 0:40 / {tmp_path.resolve()}/out rw - cifs //lims/data rw\n")
    with pytest.raises(Undelivered, match="changed while it was written to"):
        target.send([Parcel(result(8), "00")])
    assert "hides the results up to seq 7" in target.find(position)[1]
