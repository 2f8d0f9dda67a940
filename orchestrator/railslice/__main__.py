from railslice.cli import main

main()
