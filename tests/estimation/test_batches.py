"""Links that are estimated together."""

import gc
from dataclasses import replace

import numpy as np
import pytest

import mbrange
from mbrange.estimation.models.motion import MovingModel
from mbrange.estimation.signal.channel import Channel
from mbrange.model.errors import LinkError
from mbrange.model.working.batches import batches_of
from mbrange.model.working.together import MOST_SETS, batched, side_by_side, together
from tests.scenes import PAPER, WIDE, in_a_room, paths, walking


def test_a_link_gets_what_it_would_get_alone_whatever_its_neighbours():
    rooms = [in_a_room(WIDE, seed) for seed in range(6)]
    rooms[2].cfr[:, 50:62] = 1
    good = [*rooms, paths(PAPER, [20, 31], snapshots=3, snr_db=20), walking(0, 1.4)[0]]
    noise = paths(WIDE, [20], snr_db=-60)
    bad = [noise, replace(noise, cfr=0 * noise.cfr), replace(noise, cfr=np.ones(3))]
    with pytest.warns(match="one frequency for each tone"):
        found = list(mbrange.estimate_many(bad + good))
    assert [each.status for each in found[:3]] == ["no-signal", "all-zero", "unreadable"] and np.isnan(found[0].range_m)
    alone = [mbrange.estimate(link) for link in good]
    assert [each.range_m for each in found[3:]] == pytest.approx([each.range_m for each in alone], abs=1e-3)
    assert [each.status for each in found[3:]] == [each.status for each in alone]


def test_values_that_overflow_cost_at_most_their_own_link():
    links = [paths(WIDE, [20, 31], snapshots=snapshots, snr_db=30) for snapshots in (1, 3, 1)]
    for link in links[:2]:
        link.cfr[:, 10:30] *= 1e60
    *_, good = mbrange.estimate_many(links)
    assert good.range_m == pytest.approx(5.996, abs=0.01)


def test_a_step_runs_once_for_all_that_share_it_and_a_fault_costs_one_link():
    calls = []

    @batched()
    def divided(top, bottoms):
        calls.append(bottoms)
        if 0 in bottoms:
            raise LinkError("no-fit")
        return [top // each for each in bottoms]

    def work(bottoms):
        return sum(side_by_side(lambda each: divided(12, each), bottoms))

    assert together(work, [[1], [2, 3]]) == [12, 10] and calls == [[1, 2, 3]]
    first, failed, last = together(work, [[1], [2, 0], [4]])
    assert (first, failed.status, last) == (12, "no-fit", 3)


def test_a_late_step_waits_for_links_that_take_a_detour():
    calls = []

    def noted(name, items):
        calls.append((name, sorted(items)))
        return items

    early, late = (batched(late=each)(noted) for each in (0, 1))

    def work(number):
        return late("last", early("detour", number) if number else number)

    assert together(work, range(3)) == [0, 1, 2] and calls == [("detour", [1, 2]), ("last", [0, 1, 2])]


def test_links_with_matrices_of_their_own_do_not_all_hold_them_at_once():
    held, most = set(), []

    def noted(link, items):
        held.symmetric_difference_update([link])
        most.append(len(held))
        return items

    first, last = (batched(late=each)(noted) for each in (0, 1))

    def work(link):
        return last(link, first(link, link))

    assert together(work, range(50)) == list(range(50)) and max(most) <= MOST_SETS


def test_a_finished_link_is_freed_without_the_garbage_collector():
    def alive():
        return sum(type(each) in (Channel, MovingModel) for each in gc.get_objects())

    mbrange.estimate(walking(0, 1.4)[0])  # its first import leaves cycles of its own
    gc.collect()
    before = alive()
    gc.disable()
    try:
        list(mbrange.estimate_many([paths(WIDE, [20, 31], snr_db=30), in_a_room(WIDE, 0), walking(0, 1.4)[0]]))
        assert alive() == before
    finally:
        gc.enable()


def test_batches_grow_to_a_bound():
    link = mbrange.Link("P", "A", WIDE[:8], np.ones((1, 8)))
    sizes = [len(batch) for batch in batches_of([link] * 2000)]
    assert sizes[:3] == [88, 264, 500] and max(sizes) == 500 and sum(sizes) == 2000
