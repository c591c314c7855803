# Usage: check.sh intact|durable. The two tables must agree, and the database must pass its own
# check. With `durable`, it must also have each payment that was printed.
least=0
if [ "$1" = durable ]; then
    while read -r number; do least=$number; done < "$CRASHTEST_OUTPUT"
fi
found=$(sqlite3 "$CRASHTEST_DIR/bank.db" "SELECT integrity_check, paid = got, paid >= $least
    FROM pragma_integrity_check, payer, payee")
echo "$found"
test "$found" = "ok|1|1"
