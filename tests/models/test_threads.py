import threading
import time

import pytest
import torch
from helpers import pets

from crowdgain import CrowdModel
from crowdgain.models.threads import in_threads, threads_for


@pytest.fixture
def eight_cores(monkeypatch):
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("crowdgain.models.threads.usable_cores", lambda: 8)
    before = torch.get_num_threads()
    torch.set_num_threads(8)
    yield
    torch.set_num_threads(before)


def threads_given(work):
    with threads_for(), threads_for(work):
        return torch.get_num_threads()


def test_threads_follow_the_work_up_to_the_users_ceiling(eight_cores):
    assert [threads_given(work) for work in (3e8, 3e9, 1e12)] == [1, 3, 8]
    torch.set_num_threads(2)
    assert threads_given(1e12) == 2


def test_the_environment_is_left_in_charge(eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert threads_given(1e6) == 8


def test_a_small_fit_uses_one_thread_and_restores_the_setting(eight_cores):
    seen = []

    def rule(forecast):
        seen.append(torch.get_num_threads())
        return forecast.log()

    CrowdModel(rule).fit(pets()[0])
    assert (set(seen[-100:]), torch.get_num_threads()) == ({1}, 8)


def test_blocks_run_side_by_side_and_keep_their_order(eight_cores):
    def slowly(number):
        time.sleep(0.02 - number / 1000)
        return number, threading.get_ident()

    with threads_for():
        numbers, threads = zip(*in_threads(slowly, range(20)), strict=True)
    assert list(numbers) == list(range(20))
    assert 1 < len(set(threads)) <= 8
