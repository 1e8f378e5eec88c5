from irs_lab.cli import main

main()
