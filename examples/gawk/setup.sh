#!/bin/sh
# setup.sh DIR: make an empty heap, and run the script once on it.
set -e
truncate -s 4M "$1/heap"
chmod 600 "$1/heap"
GAWK_PERSIST_FILE="$1/heap" gawk -f "$(dirname "$0")/count.awk"
