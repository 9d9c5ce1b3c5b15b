from labqst.cli import main

main()
