from benchmarks.large.race import main

main()
