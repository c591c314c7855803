"""Runs the checker on images, on every core, and skips those that are known to pass.

The checker is taken to depend only on what it reads. So an image passes if it has the names, sizes
and output of one that passed, and the same bytes wherever the checker read that one.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from crashtest.programs.files import Image
from crashtest.programs.log import Reads
from crashtest.programs.tracer import Ending, Watch
from crashtest.programs.workbench import TimeUpError, Verdict, Workbench

Tag = TypeVar("Tag")

PASSED = Verdict(Ending("exit", "0", 0))
_MOST_WAYS_OF_READING = 8  # that are kept for one shape
_TRIAL_CHECKS = 60
_AUDITED_EVERY = 16
_STALLED_SECONDS, _STALLED_FACTOR = 1.0, 4  # beyond the slowest check that ended
_PLAIN_EVERY = 16  # checks, to know what watching costs


def _key(image: Image, reads: Reads) -> int:
    return hash(
        frozenset(
            (path, start, image.nodes[path].content.key(start, end)) for path, start, end in reads
        )
    )


class Judge:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._seen: set[tuple[int, int]] = set()
        self._passed: dict[int, dict[Reads, set[int]]] = defaultdict(dict)  # by shape
        self._can_watch = True
        self._started = 0
        self._known = 0
        self._counts: Counter[bool] = Counter()  # of the checks, by whether they were watched
        self._seconds = {False: 0.0, True: 0.0}
        self._slowest = 0.0
        self.has_doubt = False  # a check failed, or seemed to hang when the deadline came
        self.checked = 0
        self.skipped = 0  # for what the checker reads

    def _is_known(self, image: Image, shape: int) -> bool:
        """Some are checked all the same, in case the checker reads in a way that is not seen."""
        ways = self._passed.get(shape, {})
        is_known = any(_key(image, reads) in keys for reads, keys in ways.items())
        self._known += is_known
        return is_known and bool(self._known % _AUDITED_EVERY)

    def _watch(self) -> Watch:
        """Watching reads slows the checker, so it goes on only while it saves more than that."""
        plain, watched = (
            self._seconds[each] / max(1, self._counts[each]) for each in (False, True)
        )
        pays = (self._counts[True] - _TRIAL_CHECKS) * (watched - plain) <= self.skipped * plain
        is_trial = self._counts[True] < _TRIAL_CHECKS
        self._started += 1
        is_wanted = self._can_watch and (pays or is_trial) and self._started % _PLAIN_EVERY
        return Watch.READS if is_wanted else Watch.NOTHING

    def _check(self, image: Image, watch: Watch) -> Verdict:
        """Tracing must cause no failure, and a hang counts only if it happens again."""
        verdict = PASSED
        try:
            verdict = self._bench.check(image, watch)
            if not verdict.ending.is_success and (watch or verdict.ending.kind == "hang"):
                verdict = self._bench.check(image)
                self._can_watch &= not (watch and verdict.ending.is_success)
        except TimeUpError as error:
            if error.seconds > _STALLED_SECONDS + _STALLED_FACTOR * self._slowest:
                self.has_doubt = True
            raise
        finally:
            if not verdict.ending.is_success:
                self.has_doubt = True
        return verdict

    def _learn(self, image: Image, shape: int, verdict: Verdict) -> Verdict:
        self.checked += 1
        self._slowest = max(self._slowest, verdict.ending.seconds)
        self._counts[verdict.reads is not None] += 1
        self._seconds[verdict.reads is not None] += verdict.ending.seconds
        if verdict.reads:  # one that reads nothing may have a server do it
            ways = self._passed[shape]
            if verdict.reads in ways or len(ways) < _MOST_WAYS_OF_READING:
                ways.setdefault(verdict.reads, set()).add(_key(image, verdict.reads))
        return verdict

    def verdicts(
        self, images: Iterable[tuple[Tag, Image]]
    ) -> Generator[tuple[Tag, Image, Verdict], None, None]:
        """In the order given, for the images that have not been given before."""
        running: deque[tuple[Tag, Image, int, Future[Verdict] | None]] = deque()

        def oldest() -> tuple[Tag, Image, Verdict]:
            tag, image, shape, future = running.popleft()
            return tag, image, self._learn(image, shape, future.result()) if future else PASSED

        with ThreadPoolExecutor(self._bench.jobs) as pool:
            try:
                for tag, image in images:
                    shape = image.shape()
                    key = (shape, image.contents_key())
                    if key in self._seen:
                        continue
                    self._seen.add(key)
                    is_known = self._is_known(image, shape)
                    self.skipped += is_known
                    future = None if is_known else pool.submit(self._check, image, self._watch())
                    running.append((tag, image, shape, future))
                    while running and (len(running) > 2 * self._bench.jobs or not running[0][3]):
                        yield oldest()
                while running:
                    yield oldest()
            except KeyboardInterrupt:
                self._bench.end_commands()
                raise
            finally:
                pool.shutdown(cancel_futures=True)
