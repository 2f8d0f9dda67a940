from railslice_sim.cli import main

main()
