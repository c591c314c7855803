sqlite3 "$CRASHTEST_DIR/bank.db" "PRAGMA page_size = 1024;
    CREATE TABLE payer(paid); INSERT INTO payer VALUES (0);
    CREATE TABLE payee(got); INSERT INTO payee VALUES (0);"
