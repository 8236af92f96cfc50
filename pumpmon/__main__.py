from pumpmon.cli import main

main()
