"""The three runs of the README, under pytest."""

import sys

import pytest


def save(crash, *syncs):
    command = [sys.executable, "save.py", "{dir}", *syncs]
    return crash.exec(command, check="sh check.sh", setup="echo 0 > {dir}/count", fault="disk")


def test_without_syncs_the_file_can_be_empty(crash):
    with pytest.raises(pytest.fail.Exception, match=r'An fsync of "count\.new"'):
        save(crash)


def test_without_a_sync_of_the_directory_a_save_can_be_lost(crash):
    with pytest.raises(pytest.fail.Exception, match="An fsync of the directory"):
        save(crash, "sync-file")


def test_with_both_every_save_survives(crash):
    (result,) = save(crash, "sync-file", "sync-directory")
    assert result.exhaustive
