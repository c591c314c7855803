"""The part of a campaign that learns from the target, and spends its time where that is new.

It works in rounds. First it *scouts*: it runs variations of known workloads, crashes each at only a
few points, and keeps those that reach a new landmark. Then it *aims*: it crashes only those
stretches of them that have the rarest landmarks.

Every choice depends only on the seed and on the replies so far, taken in order. Effort is counted
in the engine's units of work and never in time, so the number of jobs changes nothing.
"""

import random
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.config.options import Options
from crashtest.search.atlas import Atlas
from crashtest.search.corpus import Corpus
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Reply, Request
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.habits import with_habits
from crashtest.workloads.size_hints import Sizes
from crashtest.workloads.variations import AllocatorVarier, Example, StructureVarier

_HEAD_START = 100_000_000  # of work for whole workloads, in which they find the easy failures
_LARGEST_SHARE = 6  # times the work of the whole workloads
_WORKLOADS_PER_SHARE = 80
_REQUEST_WORK = 400_000
_USUAL_STATE_WORK = 60_000
_SCOUTS_IN_A_BATCH = 16
_BATCH_WORK = 15_000_000
_MOST_BATCHES = 16
_AIMING_SHARE = 1.0  # times the work of scouting
_LEAST_WORTH = 4.0  # a stretch with so much is crashed beyond the share
_WORTHY_SHARE = 8  # but one request's take at most this part of all the work so far
_LONGEST_SHARE = 25  # one variation takes at most this part of all the work so far
_LONG_SHARE = 0.35
_USUAL_EFFORT = 300
_MOST_EFFORT = 40_000
_MOST_ENDURANCE = 200_000
_ENDURANCE_FACTOR = 2.5  # by which the workloads that test endurance grow
_STEPS_FACTOR = {"allocator": 3, "structure": 40}  # how far a variation may outgrow a fresh one
_DONORS = 32
_EXTREMES_IN_A_ROUND = 4
_AIMS_OF_AN_EXTREME = 12
_EXTREME_SHARE = 0.15  # of a slow target's variations, for as long as there are any
_MOST_SLOW_EFFORT = 1200
_STATES_PER_RECORDING = 12
_FRESH_SHARE = 0.1  # of a slow target's variations, those that are new workloads
_SECOND_CRASH_SHARE = 0.1
_TRIES_FOR_A_PATH = 4  # requests that go on from it, before it counts as tried

Answer = tuple[Request, Reply]
Runner = Callable[[list[list[Request]]], Iterator[Answer]]  # runs batches, and answers in order


def _has_failed(reply: Reply) -> bool:
    return bool(reply.record.blocked or reply.violations)


def _with(like: Request, example: Example) -> Request:
    return replace(like, steps=example.steps, operations=example.operations)


def _crashed_once(like: Request) -> Request:
    """As far as its fault allows."""
    return replace(like, crashes=TRAITS[like.fault].crashes(1))


def _best(worth: Mapping[int, float], count: int) -> list[int]:
    return sorted(worth, key=lambda stretch: (-worth[stretch], stretch))[:count]


class Guide:
    def __init__(self, pool: Pool, options: Options, corpus: Corpus | None) -> None:
        manifest = pool.build.manifest
        self._pool = pool
        self._options = options
        self._corpus = corpus
        self._chance = random.Random(f"{options.seed}/{options.shard}")
        self._habits = random.Random(f"{options.seed}/{options.shard}/habits")
        self._atlas = Atlas(self._chance)
        self._sizes = Sizes(min(manifest.heap_size, manifest.max_size), self._chance)
        abilities = Abilities(
            pool.features,
            manifest.collector,
            options.threads_for(manifest),
            max_calls=manifest.max_calls,
        )
        steps = options.steps * (1 if "steps" in options.given else _STEPS_FACTOR[manifest.kind])
        steps = min(steps, C.MAX_STEPS)
        self._varier = (
            StructureVarier(abilities, steps, self._chance)
            if manifest.kind == "structure"
            else AllocatorVarier(abilities, steps, self._chance, self._sizes)
        )
        self._stored = deque(corpus.workloads() if corpus else ())
        self._donors: deque[Example] = deque(maxlen=_DONORS)
        self._tried_paths = bytearray(C.TRIED_PATH_BYTES)
        self._tries: Counter[int] = Counter()  # further crashes, for each path through recovery
        self._whole_count = 0
        self._whole_work = 0
        self._own_work = 0
        self._long_work = 0  # the part of its own that went to long workloads
        self._rounds = 0
        self._since_new_turn = 0
        self._extremes = deque(self._varier.extremes())
        if pool.features & C.FEATURE_DESTINATIONS:
            self._extremes += [
                Example(tuple(step._replace(plain=1) for step in each.steps))
                for each in self._extremes
            ]
        self._long: list[Example] = []
        self._next_endurance = float(_USUAL_EFFORT)
        self._work_per_effort = 5000.0
        self._work_per_stretch = 500_000.0
        self.scouted = 0
        self.aimed = 0  # stretches
        self.found_at = time.monotonic()  # only to show: when a landmark was last new

    def _learn(self, request: Request, reply: Reply) -> None:
        example = Example(request.steps, request.operations)
        is_long = request.aims and self._varier.effort(example) > 2 * _USUAL_EFFORT
        self._long_work += reply.record.work if is_long else 0
        self._sizes.learn(reply.hints)
        for bit in reply.tried_paths:
            self._tries[bit] += 1
            self._tried_paths[bit // 8] |= (self._tries[bit] >= _TRIES_FOR_A_PATH) << bit % 8
        if self._atlas.add(example, reply.landmarks, reply.record.work):
            self.found_at = time.monotonic()
            if self._corpus:
                self._corpus.save_workload(example)

    def learn_from_whole(self, request: Request, reply: Reply) -> None:
        self._learn(request, reply)
        self._donors.append(Example(request.steps, request.operations))
        if not self._whole_count:  # a first guess, since a slow target cannot afford a wrong one
            slowness = reply.record.work / (reply.record.states + 1) / _USUAL_STATE_WORK
            self._work_per_effort *= max(1, slowness)
            self._work_per_stretch *= max(1, slowness)
        self._whole_count += 1
        self._whole_work += reply.record.work
        if not reply.record.caveats & C.CAVEAT_UNSEEN_STORES:  # or it was crashed only in places
            self._atlas.note_crashed(reply.landmarks)

    def is_due(self) -> bool:
        """Whether it has had less than its share.

        A run that is bounded by a number of workloads must not take many times as long for it,
        unless that number is large.
        """
        share: float = _LARGEST_SHARE
        if self._options.workloads:
            share = min(share / 2, self._whole_count / _WORKLOADS_PER_SHARE)
        due = share * (self._whole_work - _HEAD_START) - self._own_work
        return bool(self._stored) or due > _BATCH_WORK

    def _next_example(self) -> Example:
        if self._stored:
            return self._stored.popleft()
        most_work = (self._whole_work + self._own_work) / _LONGEST_SHARE
        most_effort = min(_MOST_ENDURANCE, most_work / self._work_per_effort)
        if most_effort > self._next_endurance:
            self._next_endurance = most_effort * _ENDURANCE_FACTOR
            self._long += self._varier.endurance(self._donors, most_effort)
        if self._long:
            return self._long.pop()
        chance, most_effort = self._chance, min(most_effort, _MOST_EFFORT)
        parent = self._atlas.choose()
        donor = chance.choice(self._donors) if chance.random() < 0.5 else self._atlas.choose()
        if self._long_work > _LONG_SHARE * self._own_work:
            most_effort = _USUAL_EFFORT
        effort = _USUAL_EFFORT * max(1, most_effort / _USUAL_EFFORT) ** chance.random() ** 4
        effort += min(self._varier.effort(parent), most_effort)
        return self._with_habits(self._varier.vary(parent, donor, effort))

    def _with_habits(self, example: Example) -> Example:
        """Half keep those that their steps came with."""
        if self._habits.random() < 0.5:
            return example
        return replace(example, steps=with_habits(example.steps, self._habits, may_write_all=False))

    def _batch(self) -> list[Example]:
        batch: list[Example] = []
        work = 0.0
        while len(batch) < _SCOUTS_IN_A_BATCH and work < _BATCH_WORK:
            example = self._next_example()
            work += self._varier.effort(example) * self._work_per_effort
            batch.append(example)
        return batch

    def _scout(
        self, like: Request, run: Runner, batches: list[list[Example]], is_free: bool
    ) -> list[Answer]:
        like = replace(like, options=like.options | C.OPTION_GLANCE, aims=(1,), crashes=1)
        answers = list(run([[_with(like, example) for example in batch] for batch in batches]))
        for request, reply in answers:
            self._learn(request, reply)
        work = sum(reply.record.work for _, reply in answers)
        effort = sum(self._varier.effort(Example(request.steps)) for request, _ in answers)
        self._work_per_effort += ((work + 1) / (effort + 1) - self._work_per_effort) / 2
        self._own_work += 0 if is_free else work + _REQUEST_WORK * sum(map(len, batches))
        self.scouted += len(answers)
        return answers

    def _aimed(self, like: Request, scouted: Answer, aims: list[int]) -> Request:
        request, reply = scouted
        self._atlas.note_crashed(reply.landmarks, set(aims))
        return replace(
            _with(like, Example(request.steps, request.operations)),
            aims=tuple(sorted(aims)),
            tried_paths=bytes(self._tried_paths),
            salt=self._chance.getrandbits(64),
        )

    def _aim_at_extremes(self, like: Request, scouted: list[Answer]) -> Iterator[Request]:
        """A bound that is off by one runs no new code, so these are crashed even with no news."""
        for answer in scouted:
            worth = self._atlas.rarities(answer[1].landmarks, even_crashed=True)
            if aims := _best(worth, _AIMS_OF_AN_EXTREME):
                yield self._aimed(_crashed_once(like), answer, aims)

    def _aim(self, like: Request, scouted: list[Answer]) -> Iterator[Request]:
        """Requests for the rarest stretches, as far as this round's share of work goes."""
        budget = _AIMING_SHARE * sum(reply.record.work + _REQUEST_WORK for _, reply in scouted)
        by_worth = sorted(
            scouted,
            key=lambda answer: (
                -max(self._atlas.rarities(answer[1].landmarks).values(), default=0)
                / (answer[1].record.work + self._work_per_stretch)
            ),
        )
        for request, reply in by_worth:
            worth = self._atlas.rarities(reply.landmarks)
            best = _best(worth, C.MAX_AIMS)
            affordable = int(min(budget / 2, budget - reply.record.work) / self._work_per_stretch)
            most = (self._whole_work + self._own_work) / _WORTHY_SHARE / self._work_per_stretch
            worthy = min(sum(worth[at] >= _LEAST_WORTH for at in best), 1 + int(most))
            affordable = max(affordable, budget > 0, worthy)
            if aims := best[:affordable]:
                budget -= reply.record.work + _REQUEST_WORK + len(aims) * self._work_per_stretch
                yield self._aimed(like, (request, reply), aims)
        if budget > 0 and self._chance.random() < 0.2:
            self._atlas.crash_again()
            for bit in self._chance.sample(sorted(self._tries), min(2, len(self._tries))):
                self._tried_paths[bit // 8] &= ~(1 << bit % 8)

    def rare_request(self, like: Request) -> Request:
        """For a slow target: a variation, to be crashed only on call paths that have not been.

        It is not scouted first, since the recording is much of its cost. Every so often all paths
        get another turn, so that recording and recovering take about as long.
        """
        chance = self._chance
        self._since_new_turn += 1
        if self._since_new_turn * _STATES_PER_RECORDING > len(self._tries):
            self._since_new_turn = 0
            self._tried_paths = bytearray(C.TRIED_PATH_BYTES)
        example = Example(like.steps, like.operations)
        if self._stored:
            example = self._stored.popleft()
        elif self._extremes and chance.random() < _EXTREME_SHARE:
            extreme = self._extremes.popleft()
            example = extreme if self._varier.effort(extreme) < _MOST_SLOW_EFFORT else example
        elif chance.random() > _FRESH_SHARE:
            example = self._varier.vary(self._atlas.choose(), example, _USUAL_EFFORT, is_blind=True)
            example = self._with_habits(example)
        like = like if chance.random() < _SECOND_CRASH_SHARE else _crashed_once(like)
        return replace(
            _with(like, example),
            options=like.options | C.OPTION_ONLY_RARE,
            aims=(1,),
            tried_paths=bytes(self._tried_paths),
            salt=chance.getrandbits(64),
        )

    def learn_from_rare(self, request: Request, reply: Reply) -> None:
        self._tries.update(dict.fromkeys(reply.tried_paths, _TRIES_FOR_A_PATH))
        self._learn(request, reply)
        self.scouted += 1
        self.aimed += len(reply.tried_paths)

    def round(self, like: Request, run: Runner) -> Iterator[Answer]:
        """Yield the answers that bear on a verdict. Each request is `like` this one."""
        is_stored = bool(self._stored)
        if self._extremes and not is_stored:
            count = min(_EXTREMES_IN_A_ROUND, len(self._extremes))
            batches, aim = [[self._extremes.popleft()] for _ in range(count)], self._aim_at_extremes
        else:
            self._rounds += 1
            count = min(_MOST_BATCHES, 2 + self._rounds // 16)
            batches, aim = [self._batch() for _ in range(count)], self._aim
        scouted = self._scout(like, run, batches, is_stored)
        yield from (answer for answer in scouted if _has_failed(answer[1]))
        alive = [answer for answer in scouted if not _has_failed(answer[1])]
        recording = {id(request.steps): reply.record.work for request, reply in alive}
        for request, reply in run([[request] for request in aim(like, alive)]):
            self._learn(request, reply)
            self._own_work += reply.record.work + _REQUEST_WORK
            each = max(0, reply.record.work - recording[id(request.steps)]) / len(request.aims)
            self._work_per_stretch += (max(each, 20_000) - self._work_per_stretch) / 8
            self.aimed += len(request.aims)
            yield request, reply
