"""How work is cut, and run beside other work."""

import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._utils.parallel import Runner, batches, even_batches


@given(st.integers(0, 500), st.integers(1, 60))
def test_even_batches_cover_a_range_in_as_few_as_any(stop, most):
    parts = [range(stop)[part] for part in even_batches(stop, most)]
    assert [number for part in parts for number in part] == list(range(stop))
    assert len(parts) == len(batches(stop, most))
    assert max(map(len, parts), default=0) <= most


def test_even_batches_leave_no_small_rest():
    assert even_batches(101, 100) == [slice(0, 51), slice(51, 101)]


@pytest.mark.parametrize(("n_jobs", "n_others"), [(1, 0), (2, 1)])
def test_a_chore_takes_a_thread_only_if_several_workers_were_asked_for(n_jobs, n_others):
    threads = []
    with Runner(n_jobs).meanwhile(lambda: threads.append(threading.current_thread())):
        pass
    assert len(threads) == n_others
    assert threading.current_thread() not in threads


def test_the_fault_of_a_chore_is_raised():
    with pytest.raises(ZeroDivisionError), Runner(2).meanwhile(lambda: 1 / 0):
        pass
