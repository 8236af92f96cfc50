from contextlib import closing

from pumpmon.store.status_file import StatusFile, read_status_file


def test_a_short_status_can_be_read_after_one_that_outgrew_the_file(tmp_path):
    spool = tmp_path / "pumpmon.spool"
    with closing(StatusFile(spool)) as status_file:
        status_file.update(error="x" * 50_000)
        status_file.update(error="gone")
    assert read_status_file(spool)["error"] == "gone"
