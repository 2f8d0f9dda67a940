from railslice_controller.cli import main

main()
