from crashtest.cli import main

main()
