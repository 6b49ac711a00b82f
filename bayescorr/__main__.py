from bayescorr.cli import main

main()
