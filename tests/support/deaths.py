"""The ways in which subjects/toys/misbehaviour.c can die, hang or eat memory.

DEATHS gives, for each, the engine's reason for the failure and a pattern for the report's sentence.
"""

PLACE = r"at misbehaviour\.c:\d+ in \w+\(\)"
HANG = ("HANG", rf"hangs {PLACE}: it made no progress in 0\.05 s")
EATS = ("SIGNAL", "used over 32 MiB of memory, and was killed")
DEATHS = {
    "segfault": ("SIGNAL", rf"died of SIGSEGV \(segmentation fault\) {PLACE}, on address 0x10"),
    "give_up": ("SIGNAL", rf"died of SIGABRT \(aborted\) {PLACE}"),
    "exit_with_0": ("EXIT", "exited the process, with status 0"),
    "exit_at_once_with_0": ("EXIT", "exited the process, with status 0"),
    "exit_with_3": ("EXIT", "exited the process, with status 3"),
    "spin": HANG,
    "sleep_for_ever": HANG,
    "nap_for_ever": HANG,
    "deadlock": ("DEADLOCK", rf"ends in a deadlock {PLACE}: every thread waits, .*"),
    "eat_memory": EATS,
    "eat_shared_memory": EATS,
    "eat_memory_in_a_child": EATS,
}
