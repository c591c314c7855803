"""Saves a counter three times. Usage: save.py FOLDER [sync-file] [sync-directory]"""

import os
import sys
from pathlib import Path

folder, syncs = Path(sys.argv[1]), sys.argv[2:]

for count in (1, 2, 3):
    with open(folder / "count.new", "w") as file:
        file.write(f"{count}\n")
        if "sync-file" in syncs:
            file.flush()
            os.fsync(file.fileno())
    os.replace(folder / "count.new", folder / "count")
    if "sync-directory" in syncs:
        directory = os.open(folder, os.O_RDONLY)
        os.fsync(directory)
        os.close(directory)
    print(count, flush=True)  # the acknowledgement: from here on, the user relies on this save
