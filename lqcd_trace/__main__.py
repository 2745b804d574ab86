from lqcd_trace.cli import main

main()
