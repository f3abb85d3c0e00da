"""The embedded server's files and memory."""

import os
import stat

import numpy as np
import pytest
import redis

from shiftwatch_service.config.settings import ConfigurationError
from shiftwatch_service.server.embedded import embedded_server


def run(data_dir, *command, **options):
    with embedded_server(data_dir, "always", **options) as url, redis.from_url(url) as client:
        return client.execute_command(*command)


@pytest.fixture
def append_only_file(tmp_path):
    run(tmp_path, "SET", "kept", "yes")
    [path] = tmp_path.glob("appendonlydir/*.incr.aof")
    return path


@pytest.mark.parametrize("cut_short", [b"", b"*3\r\n$3\r\nSET\r\n$4\r\nlo"])
@pytest.mark.parametrize("zeros", [1, 3_000_000])
def test_a_tail_of_zeros_is_backed_up_and_trimmed(
    tmp_path, append_only_file, caplog, cut_short, zeros
):
    damaged = append_only_file.read_bytes() + cut_short + bytes(zeros)
    append_only_file.write_bytes(damaged)
    assert run(tmp_path, "GET", "kept") == b"yes"
    [warning] = caplog.records
    assert (warning.bytes, warning.backup.read_bytes() == damaged) == (zeros, True)
    assert run(tmp_path, "GET", "kept") == b"yes"
    assert len(caplog.records) == 1


def test_other_damage_is_left_alone_and_names_no_missing_tool(tmp_path, append_only_file):
    damaged = bytes(100) + append_only_file.read_bytes()
    append_only_file.write_bytes(damaged)
    with pytest.raises(ConfigurationError, match="Restore a backup") as failure:
        run(tmp_path, "PING")
    assert "check-aof" not in str(failure.value)
    assert append_only_file.read_bytes() == damaged


def test_its_files_are_private_in_a_folder_that_others_can_read(tmp_path):
    def open_to_others():
        return [path.name for path in tmp_path.rglob("*") if path.stat().st_mode & 0o077]

    tmp_path.chmod(0o755)
    (tmp_path / "unrelated").touch(0o644)
    previous = os.umask(0o022)
    try:
        run(tmp_path, "SAVE")
        assert open_to_others() == ["unrelated"]
        for path in tmp_path.rglob("*"):  # as an earlier release left them
            path.chmod(0o755)
        run(tmp_path, "PING")
    finally:
        os.umask(previous)
    assert (open_to_others(), stat.S_IMODE(tmp_path.stat().st_mode)) == (["unrelated"], 0o755)


def test_it_has_a_memory_limit(tmp_path, serve):
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 0 < run(tmp_path, "INFO", "memory")["maxmemory"] <= physical // 2

    service = serve(redis_url=None, embedded_max_memory="4MiB")
    noise = {"values": np.random.default_rng(0).random(1000).tolist()}
    replies = (service.http.post(f"/v1/streams/s{n}/points", json=noise) for n in range(500))
    refusal = next(reply for reply in replies if not reply.is_success)
    assert (refusal.status_code, refusal.json()["detail"]) == (503, "Redis is out of memory")
