#!/bin/sh
# backed-up.sh DIR ARGS...: run gawk on DIR/heap. A backup exists only while a run is unfinished, so
# one that is found is put back first. The renames make both copies atomic under a kill.
set -e
directory=$1
shift
if [ -e "$directory/backup" ]; then
    mv "$directory/backup" "$directory/heap"
fi
cp "$directory/heap" "$directory/draft"
mv "$directory/draft" "$directory/backup"
GAWK_PERSIST_FILE="$directory/heap" gawk "$@"
rm "$directory/backup"
