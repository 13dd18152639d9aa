"""The daemon: the cycles, as time passes and files arrive."""
