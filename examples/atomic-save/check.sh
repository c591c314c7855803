# The file must hold a number, and at least the last one that the program printed.
found=$(cat "$CRASHTEST_DIR/count")
acknowledged=$(tail -n 1 "$CRASHTEST_OUTPUT")
echo "acknowledged ${acknowledged:-nothing}, found ${found:-nothing}"
test -n "$found" && test "$found" -ge "${acknowledged:-0}"
