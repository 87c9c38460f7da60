from labgate.cli import main

main()
