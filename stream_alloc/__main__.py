from stream_alloc.cli import main

main()
