# Each run adds one to every count. With GAWK_PERSIST_FILE, variables outlive the run.
BEGIN {
    for (word = 0; word < 3000; word++)
        counts["word" word]++
    runs++
}
