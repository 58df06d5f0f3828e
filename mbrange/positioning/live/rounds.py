"""A position for each round of anchors, as soon as the round is complete."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from mbrange.model.moments import Moment
from mbrange.model.recent import LIVE_MEMORY
from mbrange.model.survey import Fix, Reading
from mbrange.positioning.errors.lasting import SHARED
from mbrange.positioning.live.learner import Learner
from mbrange.positioning.live.nodes import Nodes
from mbrange.positioning.live.site import Site
from mbrange.positioning.locate import fix_of

# Ranges of a moving node that are further apart than this are not of one round.
LONGEST_ROUND_S = 2.0


def rounds(readings: Iterable[Reading], site: Site, by_time: bool) -> Iterator[tuple[int, list[Reading]]]:
    """Each with its node. A round ends with the last anchor, or where its point or an anchor's turn has passed.

    It also ends with its time, if that is asked for `by_time` or has given enough ranges.
    """
    nodes, open_rounds = Nodes(), dict[int, list[Reading]]()
    for reading in readings:
        site.knows(reading)
        if (own := open_rounds.get(node := nodes.of(reading))) and _is_over(own, reading, by_time):
            yield node, open_rounds.pop(node)
        open_rounds.setdefault(node, []).append(reading)
        for other in [each for each, own in open_rounds.items() if each != node and _is_stale(own, reading, by_time)]:
            yield other, open_rounds.pop(other)
        if site.is_all(open_rounds[node]):
            yield node, open_rounds.pop(node)
        elif len(open_rounds) > LIVE_MEMORY:
            yield (oldest := next(iter(open_rounds))), open_rounds.pop(oldest)
    yield from open_rounds.items()


def _is_over(own: list[Reading], reading: Reading, by_time: bool) -> bool:
    together = len(own) >= 3 and own[0].time_s == own[-1].time_s
    if reading.point != own[0].point or (reading.time_s != own[-1].time_s and (by_time or together)):
        return True
    return any(each.anchor == reading.anchor for each in own) or _is_stale(own, reading, False)


def _is_stale(own: list[Reading], reading: Reading, by_time: bool) -> bool:
    if reading.time_s is None or own[-1].time_s is None:
        return False
    return abs(reading.time_s - own[-1].time_s) > (0 if by_time else LONGEST_ROUND_S)


def located(readings: Iterable[Reading], site: Site) -> Iterator[Fix]:
    """Each round on its own, but for the sizes of the errors, which the rounds before have shown."""
    learner, unnamed = None, Counter[str | None]()
    for _, own in rounds(readings, site, by_time=False):
        middle, known = own[(len(own) - 1) // 2], [each for each in own if each.anchor in site.places]
        unnamed[middle.tag] += not middle.point
        point = middle.point or f"{middle.tag or 'round'}-{unnamed[middle.tag]}"
        usable = [each for each in known if each.usable]
        if problem := site.problem(usable):
            fix = Fix(point, problem)
        else:
            learner = learner or Learner(usable[0])
            found = site.solved(usable, learner.sizes)
            for reading, excess_m, variance in zip(usable, *(each[0] for each in found.held_out()), strict=True):
                if len(usable) > 2 * site.locating.dimensions - 1:
                    learner.note(reading, excess_m, variance)
            shared = SHARED * (not usable[0].bias_m)
            found = replace(found, covariance=found.covariance + learner.anchor_error_m**2 * found.sensitivity(shared))
            status = "ok" if len(known) == len(own) else "unknown-anchor"
            fix = fix_of(point, [each.anchor for each in usable], found, 0, status)
        yield replace(fix, moment=Moment(middle.tag, middle.time_s))
