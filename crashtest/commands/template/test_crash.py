import pytest


@pytest.mark.crash
def test_allocator_keeps_its_promises(crash):
    crash.check("target.toml")
