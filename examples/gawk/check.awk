# The heap must hold whole runs only: every count is the number of runs.
BEGIN {
    for (word = 0; word < 3000; word++)
        if (counts["word" word] != runs) {
            printf "word%d was counted %d times in %d runs\n", word, counts["word" word], runs
            exit 1
        }
    exit runs < 1
}
