# Usage: pay.sh JOURNAL_MODE SYNCHRONOUS. Makes three payments, and prints each once it is committed.
# A payment changes two tables, which are on different pages.
{
    echo ".output /dev/null"
    echo "PRAGMA journal_mode = $1; PRAGMA synchronous = $2;"
    echo ".output"
    for number in 1 2 3; do
        echo "BEGIN; UPDATE payer SET paid = $number; UPDATE payee SET got = $number; COMMIT;"
        echo "SELECT $number;"
    done
} | sqlite3 -bail "$CRASHTEST_DIR/bank.db"
