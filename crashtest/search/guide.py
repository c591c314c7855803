"""The part of a campaign that learns from the target, and spends its time where that is new.

It works in rounds of three parts. First it *scouts*: it runs
variations of known workloads, crashes each at a few novel points, and keeps those that reach a new
landmark. Then it *aims*: it explores in full those stretches of them that have the rarest
landmarks. If there are threads, it also makes races.

Work is in nanoseconds. If a number of workloads bounds the run, it is the engine's estimate, and
not the clock's. Every choice then depends only on the seed and on the replies so far, taken in
order, so the number of jobs changes nothing.
"""

import array
import random
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace

from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.atlas import Atlas
from crashtest.search.corpus import Corpus
from crashtest.search.races import Races
from crashtest.workers.protocol import Reply, Request
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.habits import with_habits
from crashtest.workloads.size_hints import Sizes
from crashtest.workloads.structure_operations import source_of
from crashtest.workloads.variations import AllocatorVarier, Example, StructureVarier

_LARGEST_SHARE = 6  # times the work of the whole workloads
_WORKLOADS_PER_SHARE = 80
_REQUEST_WORK = 400_000
_BATCH_WORK = 15_000_000
_MOST_IN_A_BATCH = 16
_MOST_BATCHES = 16
_LONGEST_SHARE = 25  # one variation takes at most this part of all the work so far
_LONG_SHARE = 0.35  # of its own work, for long ones
_USUAL_EFFORT = 300
_MOST_EFFORT = 200_000
_ENDURANCE_FACTOR = 2.5  # by which the workloads that test endurance grow
_STEPS_FACTOR = {"allocator": 3, "structure": 40}  # how far a variation may outgrow a fresh one
_KEYS_RENEWED = 6  # in each round

Answer = tuple[Request, Reply]
Runner = Callable[[list[list[Request]]], Iterator[Answer]]  # runs batches, and answers in order


def _has_failed(reply: Reply) -> bool:
    return bool(reply.record.blocked or reply.violations)


def _example(request: Request) -> Example:
    return Example(request.steps, request.operations)


class Guide:
    def __init__(
        self, manifest: Manifest, abilities: Abilities, options: Options, corpus: Corpus | None
    ) -> None:
        self._options = options
        self._corpus = corpus
        self._chance = chance = random.Random(f"{options.seed}/{options.shard}")
        self._atlas = Atlas(chance)
        self._sizes = Sizes(min(manifest.heap_size, manifest.max_size), chance)
        steps = options.steps
        if "steps" not in options.given:
            steps = max(steps * _STEPS_FACTOR[manifest.kind], 2 * manifest.keys)
        steps = min(steps, C.MAX_STEPS)
        self._varier = (
            StructureVarier(abilities, steps, chance, source_of(manifest))
            if manifest.kind == "structure"
            else AllocatorVarier(abilities, steps, chance, self._sizes)
        )
        self._races = Races(self._varier, abilities.threads, chance)
        self._stored = deque(corpus.workloads() if corpus else ())
        self._waiting = sorted(self._varier.extremes(), key=self._varier.effort, reverse=True)
        self._donors: deque[Example] = deque(maxlen=2 * _MOST_IN_A_BATCH)
        self._tried: set[int] = set()  # keys: see the engine's novelty.h
        self._whole_count = 0
        self._work: Counter[str] = Counter()  # by what it went to
        self._long_work = 0  # the part of the scouts' that went to long workloads
        self._rounds = 0
        self._next_endurance = float(_USUAL_EFFORT)
        self._work_per_effort = 5000.0
        self._work_per_stretch = 500_000.0
        self.scouted = 0
        self.aimed = 0  # stretches
        self.found_at = time.monotonic()  # only to show: when a landmark was last new

    def _cost(self, reply: Reply) -> int:
        record = reply.record
        return int(_REQUEST_WORK + (record.work if self._options.workloads else record.elapsed_ns))

    def _learn(self, request: Request, reply: Reply, purpose: str) -> None:
        example = _example(request)
        self._work[purpose] += self._cost(reply)
        self._sizes.learn(reply.hints)
        if request.is_partial:
            self._tried.update(array.array("Q", reply.tried))
        is_new = self._atlas.add(example, reply.landmarks, self._cost(reply))
        if (is_new or not request.is_partial) and not _has_failed(reply):
            self._races.learn(example, reply.places)
        if is_new:
            self.found_at = time.monotonic()
            if self._corpus and not request.survey:
                self._corpus.save_workload(example)

    def learn_from_survey(self, request: Request, reply: Reply) -> None:
        self._learn(request, reply, "survey")

    def expect_slowness(self, factor: float) -> None:
        """A slow target cannot afford a round that is planned with the usual costs."""
        self._work_per_effort *= factor
        self._work_per_stretch *= factor

    def learn_from_whole(self, request: Request, reply: Reply) -> None:
        self._learn(request, reply, "whole")
        self._donors.append(_example(request))
        self._whole_count += 1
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
        own = sum(self._work[purpose] for purpose in ("scouts", "aims", "races"))
        return bool(self._stored) or share * self._work["whole"] - own > _BATCH_WORK

    def _variation(self, most_effort: float) -> Example:
        chance, parent = self._chance, self._atlas.choose()
        donor = chance.choice(self._donors) if chance.random() < 0.5 else self._atlas.choose()
        effort = _USUAL_EFFORT * max(1, most_effort / _USUAL_EFFORT) ** chance.random() ** 4
        effort += min(self._varier.effort(parent), most_effort)
        example = self._varier.vary(parent, donor, effort)
        if chance.random() < 0.5:  # the others keep the habits that their steps came with
            return replace(example, steps=with_habits(example.steps, chance, may_write_all=False))
        return example

    def _next_example(self) -> Example:
        """The corpus comes first. Then the extremes and the tests of endurance take turns with
        variations, each as soon as the run is long enough to afford it."""
        if self._stored:
            return self._stored.popleft()
        most_work = max(self._work.total() / _LONGEST_SHARE, _BATCH_WORK)
        most_effort = min(_MOST_EFFORT, most_work / self._work_per_effort)
        if most_effort > self._next_endurance:
            self._next_endurance = most_effort * _ENDURANCE_FACTOR
            self._waiting += self._varier.endurance(self._donors, most_effort)
            self._waiting.sort(key=self._varier.effort, reverse=True)
        is_affordable = self._waiting and self._varier.effort(self._waiting[-1]) <= 2 * most_effort
        if is_affordable and self._chance.random() < 0.75:
            return self._waiting.pop()
        if self._long_work > _LONG_SHARE * self._work["scouts"]:
            most_effort = _USUAL_EFFORT
        return self._variation(most_effort)

    def _request(self, like: Request, example: Example) -> Request:
        salt = self._chance.getrandbits(64)
        return replace(like, steps=example.steps, operations=example.operations, salt=salt)

    def _batch(self, like: Request) -> list[Request]:
        batch: list[Request] = []
        work = 0.0
        while len(batch) < _MOST_IN_A_BATCH and work < _BATCH_WORK:
            example = self._next_example()
            work += self._varier.effort(example) * self._work_per_effort
            batch.append(self._request(like, example))
        return batch

    def _scout(self, like: Request, run: Runner) -> list[Answer]:
        purpose = "corpus" if self._stored else "scouts"
        like = replace(like, options=like.options | C.OPTION_SCOUT)
        count = min(_MOST_BATCHES, 2 + self._rounds // 16)
        answers = list(run([self._batch(like) for _ in range(count)]))
        efforts = [self._varier.effort(_example(request)) for request, _ in answers]
        for (request, reply), effort in zip(answers, efforts, strict=True):
            self._learn(request, reply, purpose)
            self._long_work += self._cost(reply) if effort > 2 * _USUAL_EFFORT else 0
        work = sum(self._cost(reply) for _, reply in answers)
        self._work_per_effort += ((work + 1) / (sum(efforts) + 1) - self._work_per_effort) / 2
        self.scouted += len(answers)
        return answers

    def _aims(self, like: Request, scouted: list[Answer]) -> Iterator[Request]:
        """Requests for the rarest stretches, until those have had their share of the work."""

        def promise(answer: Answer) -> float:
            best = max(self._atlas.rarities(answer[1].landmarks).values(), default=0)
            return best / (self._cost(answer[1]) + self._work_per_stretch)

        share = 0.5 if self._races else 1.5
        budget = share * (self._work["scouts"] + self._work["corpus"]) - self._work["aims"]
        for request, reply in sorted(scouted, key=promise, reverse=True):
            worth = self._atlas.rarities(reply.landmarks)
            best = sorted(worth, key=lambda stretch: (-worth[stretch], stretch))[: C.MAX_AIMS]
            affordable = int(budget / 4 / self._work_per_stretch) + (budget > 0)
            if aims := best[: max(0, affordable)]:
                budget -= self._cost(reply) + len(aims) * self._work_per_stretch
                self._atlas.note_crashed(reply.landmarks, set(aims))
                yield replace(self._request(like, _example(request)), aims=tuple(sorted(aims)))
        if budget > 0:
            self._atlas.crash_again()

    def _race_requests(self, like: Request) -> Iterator[Request]:
        """A run of a few workloads has few rounds, and each place needs some dozens of races."""
        share = 2 if self._options.workloads else 1
        budget: float = share * self._work["scouts"] - self._work["races"] if self._races else 0
        while budget > 0:
            example, overlapping = self._races.next()
            budget -= self._varier.effort(example) * self._work_per_effort
            budget -= overlapping * self._work_per_stretch
            yield replace(self._request(like, example), aimed_tail=overlapping + 1)

    def _tried_keys(self) -> bytes:
        """Having been tried proves nothing of a key, so each round some get another turn."""
        keys = sorted(self._tried)
        self._tried.difference_update(self._chance.sample(keys, min(len(keys), _KEYS_RENEWED)))
        return array.array("Q", self._tried).tobytes()

    def round(self, like: Request, run: Runner) -> Iterator[Answer]:
        """Yield the answers. Each request is `like` this one, whose workload lends them steps."""
        self._rounds += 1
        self._donors.append(_example(like))
        like = replace(like, tried=self._tried_keys())
        once = replace(like, crashes=TRAITS[like.fault].crashes(1))
        scouted = self._scout(once, run)
        yield from scouted
        alive = [answer for answer in scouted if not _has_failed(answer[1])]
        recording = {id(request.steps): self._cost(reply) for request, reply in alive}
        races = list(self._race_requests(replace(once, tried=b"")))
        batches = [[request] for request in self._aims(like, alive)]
        batches += (races[start : start + 4] for start in range(0, len(races), 4))
        for request, reply in run(batches):
            self._learn(request, reply, "aims" if request.aims else "races")
            if request.aims:
                each = (self._cost(reply) - recording[id(request.steps)]) / len(request.aims)
                self._work_per_stretch += (max(each, 20_000) - self._work_per_stretch) / 8
            self.aimed += len(request.aims) or 1
            yield request, reply
